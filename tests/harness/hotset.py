"""The hotset workload, which reports where the kernel says its pages are."""
import json
import subprocess
import threading

from harness import BUILD, wait_for


class Hotset:
    """A running hotset; a context manager. `reports` gains an entry each second."""

    def __init__(self, prefix=(), **options):
        options.setdefault("seconds", 600)
        self.process = subprocess.Popen(
            [*prefix, BUILD / "tests" / "hotset", *(f"{k}={v}" for k, v in options.items())],
            stdout=subprocess.PIPE)
        greeting = json.loads(self.process.stdout.readline())
        self.pid, self.start = greeting["pid"], greeting["start"]
        self.selector = f"pid={self.pid}"
        self.reports = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.reports.append(json.loads(line))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(*self.reports[::3], sep="\n")
        self.process.kill()
        self.process.wait()

    def after(self, seconds):
        """The report that comes this many seconds from now."""
        wanted = len(self.reports) + seconds
        wait_for(lambda: len(self.reports) >= wanted, "hotset to report", 30 + 3 * seconds, 0.2)
        return self.reports[wanted - 1]

    def until(self, what, condition, seconds=90):
        """The first new report that meets the condition."""
        first = len(self.reports)
        return wait_for(lambda: next(filter(condition, self.reports[first:]), None), what,
                        seconds, 0.3)

    def finish(self):
        """Make it check its pages' contents and exit."""
        self.process.terminate()
        assert self.process.wait(120) == 0, "hotset's contents changed"
        self._reader.join()
