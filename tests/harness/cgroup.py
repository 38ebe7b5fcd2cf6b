"""What the kernel says of a cgroup in the guest."""
import contextlib
import os
import time

from harness import MIB
from harness.guest import in_cgroup, make_cgroup, write_setting

# Every page is on exactly one of these lists, while the kinds (anon, file, shmem) overlap.
PAGE_LISTS = "active_anon", "inactive_anon", "active_file", "inactive_file", "unevictable"


class Cgroup:
    """Creates the cgroup, unless its `directory` is given. `path` is what tierd calls it."""

    def __init__(self, path, directory=None):
        self.path, self.selector = path, f"cgroup={path}"
        self.directory = directory or make_cgroup(path)
        self.prefix = in_cgroup(self.directory)

    def read(self, name):
        return (self.directory / name).read_text()

    def write(self, name, value):
        write_setting(self.directory / name, value)

    def give_to(self, uid):
        """As delegation does, so that being root is not enough to write to it."""
        for path in self.directory, *self.directory.iterdir():
            os.chown(path, uid, uid)

    def stat(self, *names):
        """The sum of these lines of memory.stat."""
        lines = dict(line.split() for line in self.read("memory.stat").splitlines())
        return sum(int(lines[name]) for name in names)

    def node_bytes(self):
        """Its pages on each node, page cache and swap cache included."""
        rows = [line.split() for line in self.read("memory.numa_stat").splitlines()]
        lists = [[int(cell.split("=")[1]) for cell in cells]
                 for name, *cells in rows if name in PAGE_LISTS]
        return [sum(column) for column in zip(*lists)]

    def fast_bytes(self):
        return self.node_bytes()[0]

    def swap_bytes(self):
        return int(self.read("memory.swap.current"))

    def cache_bytes(self):
        """Without shared memory."""
        return self.stat("active_file", "inactive_file")

    def refaults(self):
        return self.stat("workingset_refault_anon", "workingset_refault_file")

    def stalled_seconds(self):
        return int(self.read("memory.pressure").splitlines()[0].split("total=")[1]) / 1e6

    def cost(self, seconds, wait=time.sleep):
        """Refaults a second, and the share of the time stalled on memory, from now on."""
        began, refaults, stalled = time.monotonic(), self.refaults(), self.stalled_seconds()
        wait(seconds)
        elapsed = time.monotonic() - began
        return (self.refaults() - refaults) / elapsed, (self.stalled_seconds() - stalled) / elapsed

    def totals(self):
        """By the names that they have in `status`."""
        fast, *slow = self.node_bytes()
        return {"fast_bytes": fast, "slow_bytes": sum(slow), "swap_bytes": self.swap_bytes()}

    def disagreement(self, status, selector=None):
        """The largest relative error among the totals that `status` gives for this cgroup.

        A total under 20 MiB is compared with 20 MiB, since the kernel's own counters lag.
        """
        group = group_of(status, selector or self.selector)
        return max(abs(group.get(name, 0) - size) / max(size, 20 * MIB)
                   for name, size in self.totals().items())

    def __str__(self):
        sizes = {**self.totals(), "cache_bytes": self.cache_bytes()}
        return f"{self.path}: " + ", ".join(f"{name.split('_')[0]} {size / MIB:.1f} MiB"
                                            for name, size in sizes.items())


@contextlib.contextmanager
def shown_afterwards(*cgroups, status=None):
    """Prints the kernel's figures, and tierd's if something fails."""
    try:
        yield
    except AssertionError:
        if status:
            print(status())
        raise
    finally:
        print(*cgroups, sep="\n")


def group_of(status, selector):
    """The entry of `status` for an assignment; empty if there is none yet."""
    return next((group for group in status["groups"] if group["assignment"]["name"] == selector),
                {})
