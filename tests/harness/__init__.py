"""What the tests, benchmarks and demo share. Imports quickly, because the guest is slow."""
import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TIERD_BUILD", ROOT / "build"))
PUBLIC_DATA = ROOT.parent / "shared" / "data"
TIERD = BUILD / "bin" / "tierd"
TIERCTL = BUILD / "bin" / "tierctl"
UNPACKED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tierd-packages")
IN_GUEST = "KERNEL_DIR" in os.environ
MIB = 1 << 20


def wait_for(condition, what, seconds=20, interval=0.1):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(interval)
    return value


def wait_for_all(conditions, seconds, interval=1):
    """Wait until all of {what: condition} hold together. A failure names each that does not."""
    deadline = time.monotonic() + seconds
    while unmet := [what for what, condition in conditions.items() if not condition()]:
        assert time.monotonic() < deadline, f"waited {seconds} s for: {'; '.join(unmet)}"
        time.sleep(interval)


def unpacked(*patterns):
    """A file of a package that install-deps has unpacked, or else of the installed package."""
    found = [path for root in (UNPACKED, Path("/")) for pattern in patterns
             for path in sorted(root.glob(pattern), reverse=True)]
    assert found, f"there is no {patterns[0]}; deploy/install-deps provides it"
    return found[0]


def node_bytes(pid):
    """The kernel's count of a process's memory on each node."""
    totals = {}
    for line in Path(f"/proc/{pid}/numa_maps").read_text().splitlines():
        for name, _, pages in (field.partition("=") for field in line.split()):
            if name[0] == "N" and name[1:].isdigit():
                totals[int(name[1:])] = totals.get(int(name[1:]), 0) + int(pages) * 4096
    return totals


def cpu_seconds(pid):
    """Of all its present threads."""
    return sum(int(path.read_text().split()[0])
               for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def kernel_counter(name):
    """From /proc/vmstat."""
    return int(Path("/proc/vmstat").read_text().split(f"\n{name} ")[1].split()[0])


def fixed_layout():
    """A command prefix: old sanitizers cannot cope with new kernels' address randomisation."""
    prefix = ["setarch", "-R"]
    return [] if subprocess.run([*prefix, "true"], stderr=subprocess.DEVNULL).returncode else prefix


class Server:
    """A tierd with its own socket and state; a context manager.

    Outside the guest it never touches DAMON, the idle-page bitmap or swap, and moves nothing.
    """

    HOST_SETTINGS = "[sources]\ndamon = off\nidle = off\n[tiers]\nslow = none\nswap = off\n"

    def __init__(self, config="", prefix=()):
        self._directory = tempfile.TemporaryDirectory(prefix="tierd-")
        self.directory = Path(self._directory.name)
        self.directory.chmod(0o755)
        self.socket = self.directory / "tierd.sock"
        self.state = self.directory / "state"
        self.config = self.directory / "tierd.conf"
        self.log = self.directory / "log"
        self.env = {**os.environ, "TIERD_SOCKET": str(self.socket)}
        self.command = [*prefix, TIERD, "--socket", self.socket, "--state-dir", self.state,
                        "--config", self.config]
        self.process = None
        self.configure(config)

    def configure(self, text):
        self.config.write_text(text + "\n" + ("" if IN_GUEST else self.HOST_SETTINGS))

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self.command, stderr=log)
        wait_for(lambda: "listening on" in self.log.read_text() or self.process.poll() is not None,
                 "tierd to start", seconds=60, interval=0.02)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        status = self.process.wait(60)
        assert status == 0, f"tierd ended with status {status}\n{self.log.read_text()}"
        self.process = None

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, failure, *_):
        if failure:
            print(self.log.read_text())
        try:
            if self.process:
                self.stop()
        finally:
            self._directory.cleanup()

    def run(self, *arguments, **options):
        """Run tierctl, whatever comes of it."""
        return subprocess.run([TIERCTL, *map(str, arguments)], env=self.env, text=True,
                              capture_output=True, timeout=120, **options)

    def ctl(self, *arguments, **options):
        """Run tierctl, which must succeed, and return its output."""
        result = self.run(*arguments, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def json(self, *arguments, **options):
        return json.loads(self.ctl(*arguments, "--json", **options))

    def workload(self, pid):
        """The process's entry in `status`, or None."""
        return next((w for w in self.json("status")["workloads"] if w["pid"] == pid), None)
