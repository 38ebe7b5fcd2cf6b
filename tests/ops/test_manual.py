"""Every command in the README and the getting-started page works as written."""
import shlex

from harness import BUILD, ROOT, guest
from ops import manual
from ops.support import make, output_of, unless_sanitised

# Only planned here. `make test` is what runs this, and `make test-release` runs the demo.
TOO_LONG = {"make test", "make demo"}


@unless_sanitised
def test_the_commands():
    """Building happens here. The rest needs root and moves memory, so it happens in the guest."""
    stage = BUILD / "manual"
    for command in dict.fromkeys(command for page in manual.PAGES
                                 for command in manual.commands_of(page)
                                 if manual.needs_the_checkout(command)):
        program, *arguments = shlex.split(command.removeprefix("sudo "))
        if command in TOO_LONG:
            make("--dry-run", "MAKE=true", *arguments)
        elif program == "make":
            make(f"DESTDIR={stage}", *arguments)
        else:
            output_of(ROOT / program, *arguments)
    guest.call(manual.follow_both, str(stage / "usr/local"))
