"""Drives the example store, and asks the kernel how much memory it really takes."""
import ctypes
import json
import mmap
import os
import subprocess
from pathlib import Path

from harness import BUILD

STRUCTURES = ["lockfree", "rwlock", "striped", "skiplist", "lockfree-skiplist", "lazy-skiplist",
              "btree", "occ-btree", "masstree", "radix"]
LIBC = ctypes.CDLL(None, use_errno=True)
PR_SET_THP_DISABLE = 41


def cached_bytes(path):
    """How much of a file is in the page cache."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if not size:
            return 0
        with mmap.mmap(file.fileno(), size, mmap.MAP_PRIVATE) as mapping:
            start = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(mapping)))
            pages = ctypes.create_string_buffer(-(-size // mmap.PAGESIZE))
            assert LIBC.mincore(start, ctypes.c_size_t(size), pages) == 0
            return pages.raw.count(1) * mmap.PAGESIZE


def real_memory(pid):
    """Anonymous memory, page tables, and the page cache of the process's unlinked files."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").open())
    unlinked = [fd for fd in Path(f"/proc/{pid}/fd").iterdir()
                if int(fd.name) > 2 and os.path.realpath(fd).endswith("(deleted)")]
    return (sum(int(status[name].split()[0]) << 10 for name in ("RssAnon", "VmPTE"))
            + sum(map(cached_bytes, unlinked)))


class Store:
    """A running store-malloc or store-tierobj; a context manager. Keywords become its options."""

    def __init__(self, allocator, env=None, huge_pages=True, prefix=(), **options):
        self.process = subprocess.Popen(
            [*prefix, BUILD / f"examples/store-{allocator}",
             *(f"--{k}={v}" for k, v in options.items())],
            env={"TIERD_SOCKET": "/nonexistent", **{k: str(v) for k, v in (env or {}).items()}},
            preexec_fn=None if huge_pages else lambda: LIBC.prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0),
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        self.pid = self._answer()["pid"]

    def _answer(self):
        line = self.process.stdout.readline()
        assert line, f"the store ended with status {self.process.wait()}"
        return json.loads(line)

    def ask(self, command):
        print(command, file=self.process.stdin)
        return self._answer()

    def run(self, requests):
        return self.ask(f"run {requests}")

    def run_windows(self, count, requests):
        """Returns the checksum."""
        for _ in range(count):
            checksum = self.run(requests)["checksum"]
            self.ask("window")
        return checksum

    def memory(self):
        return real_memory(self.pid)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            self.process.kill()
        self.process.communicate()
        assert failure or self.process.returncode == 0


def utilisation(survey):
    return survey["value_bytes"] / survey["page_bytes"]
