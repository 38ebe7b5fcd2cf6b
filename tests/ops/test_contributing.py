"""What the contributor's page tells a newcomer to do works as written."""
import re
import shlex
import sys

from harness import BUILD, ROOT, Server, wait_for
from harness.programs import started
from ops.support import make, output_of, unless_sanitised

PAGE = (ROOT / "docs/contributing.md").read_text()
SPINNER = "print(flush=True)\nwhile True: pass"


def block(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)[1]


def server_with(source):
    """Links the server with one more file, as `make` would if that lay in server/sources."""
    program = source.with_name("tierd")
    make("WERROR=1", "--eval",
         f"with-example: ; $(COMPILE) -c -o {source}.o {source} && $(LINK) -o {program} "
         f"{source}.o $(BUILD)/obj/server/main.o $(SERVER_OBJECTS) $(SERVER_LIBS)", "with-example")
    return program


@unless_sanitised
def test_a_source_is_one_file(tmp_path):
    source = tmp_path / "example.c"
    source.write_text(block("c"))
    server = Server()
    server.command[0] = server_with(source)
    with server, started(sys.executable, "-c", SPINNER) as (process, _):
        assert "example" in server.ctl("status")
        server.ctl("set-qos", f"pid={process.pid}", "standard")
        with open(f"/proc/{process.pid}/maps") as maps:
            top = int(re.search(r"-(\w+) .*\[stack\]", maps.read())[1], 16) - 1

        def share_of_the_stack():
            return sum(region["stall_share"]
                       for region in server.json("heatmap", f"pid={process.pid}")["regions"]
                       if region["start"] <= top < region["end"])

        wait_for(lambda: share_of_the_stack() > 0.9, "the stack to have the heat", 60, 0.5)
        assert server.workload(process.pid)["sources"] == ["example"]


def test_the_commands_run_one_test():
    unit, pytest = map(shlex.split, block("sh").splitlines())
    output_of(BUILD / unit[0].removeprefix("build/"))
    assert "1 passed" in output_of(*pytest, cwd=ROOT)


def test_the_files_that_it_names_exist():
    paths = set(re.findall(r"`((?:server|policies|common|tests)/[\w/.]*)`", PAGE))
    assert {path for path in paths if not (ROOT / path).exists()} == {"server/sources/example.c"}
