"""In the guest: the example store under one way of reclaiming or tiering pages."""
import contextlib
import ctypes
import mmap
import os
import time
from pathlib import Path

from harness import MIB
from harness.cgroup import Cgroup
from harness.guest import zram_bytes
from harness.services.judge import prepare_guest
from harness.services.run import SECONDS, Manager
from tierobj.store import LIBC, Store

LOAD = dict(structure="masstree", keys=100_000)
TURN_REQUESTS = 10_000
WINDOW_S = 10  # as in the background class
# A squeeze goes on down these shares of the first size, for as long as the store keeps up.
SQUEEZES = 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15
SETTLE_S, MEASURE_S = 2, 4
ATTEMPTS = 5  # at each squeeze, since Linux takes a while to promote what it demoted in error
# Of the throughput that malloc has when left alone, and of reads from the fast node.
KEEPING_UP = 0.9
MCL_CURRENT, MAP_LOCKED, SYS_SET_MEMPOLICY, MPOL_BIND = 1, 0x2000, 238, 2


def has_slow_node():
    return Path("/sys/devices/system/node/node1").exists()


class Neighbour:
    """Takes memory that cannot be reclaimed or demoted, until kswapd has to find it elsewhere."""

    def __init__(self):
        # Otherwise it would spill onto the slow node, and press on nobody.
        first_node = ctypes.c_ulong(1)
        assert LIBC.syscall(SYS_SET_MEMPOLICY, MPOL_BIND, ctypes.byref(first_node), 64) == 0
        self.blocks = []

    def take(self, size):
        self.blocks.append(mmap.mmap(-1, size, mmap.MAP_PRIVATE | MAP_LOCKED))

    def take_free_memory(self):
        """On the first node, but for what kswapd keeps free."""
        meminfo = Path("/sys/devices/system/node/node0/meminfo").read_text()
        free = int(meminfo.split("MemFree:")[1].split()[0]) << 10
        self.take(max(free - 48 * MIB, MIB))


class Trial:
    """The store takes turns with a malloc build that nothing reclaims from, and is timed by it."""

    def __init__(self, store, reference, cgroup):
        self.store, self.reference, self.cgroup = store, reference, cgroup
        self.window_end = time.monotonic() + WINDOW_S
        self.window_costs = [0]

    def turn(self):
        """Returns the seconds that the reference and the store took."""
        answers = [each.run(TURN_REQUESTS) for each in (self.reference, self.store)]
        assert answers[0]["checksum"] == answers[1]["checksum"]
        if (now := time.monotonic()) >= self.window_end:
            self.store.ask("window")
            self.window_costs.append(time.monotonic() - now)
            self.window_end = time.monotonic() + WINDOW_S
        return [answer["seconds"] for answer in answers]

    def serve(self, seconds, between_turns):
        end, turns = time.monotonic() + seconds, []
        while time.monotonic() < end:
            turns.append(self.turn())
            between_turns()
        return turns

    def measure(self, seconds=MEASURE_S, between_turns=lambda: None):
        """The collector is charged as if its last window had run in the store's own time."""
        refaults = self.cgroup.refaults()
        turns = self.serve(seconds, between_turns)
        reference_s, store_s = map(sum, zip(*turns))
        reading = {"throughput": reference_s / store_s * (1 - self.window_costs[-1] / WINDOW_S),
                   "refaults": (self.cgroup.refaults() - refaults) / len(turns) / TURN_REQUESTS,
                   "dram": self.cgroup.fast_bytes(), "fast_share": 1}
        if has_slow_node():
            # A window may just have ended, and the survey is of what was asked for since.
            for each in self.reference, self.store:
                each.run(TURN_REQUESTS)
            survey = self.store.ask("survey")
            reading["fast_share"] = survey["on_node_0"] / survey["values"]
        else:
            reading["dram"] += zram_bytes()
        return reading


def keeps_up(reading):
    return min(reading["throughput"], reading["fast_share"]) >= KEEPING_UP


def squeeze(trial, press):
    """press(limit) acts between turns, and says whether the store is down to the limit."""
    first_size = trial.cgroup.fast_bytes()
    for share in SQUEEZES:
        limit = int(share * first_size)
        deadline = time.monotonic() + SECONDS
        while not press(limit):
            assert time.monotonic() < deadline, f"{trial.cgroup} will not shrink to {limit}"
            trial.turn()
        trial.serve(SETTLE_S, lambda: press(limit))
        for _ in range(ATTEMPTS):
            reading = trial.measure(MEASURE_S, lambda: press(limit))
            if keeps_up(reading):
                break
        yield reading
        if not keeps_up(reading):
            return


def by_limit(trial):
    def press(limit):
        trial.cgroup.write("memory.max", limit)
        return True
    return squeeze(trial, press)


def by_neighbour(trial):
    def press(limit):
        excess = trial.cgroup.fast_bytes() - limit
        if excess > 0:
            neighbour.take(MIB if excess < 8 * MIB else 2 * MIB)
        return excess <= 0

    neighbour = Neighbour()
    neighbour.take_free_memory()
    return squeeze(trial, press)


def by_itself(trial, manager):
    def step():
        nonlocal next_step
        if time.monotonic() >= next_step:
            manager.step()
            next_step = time.monotonic() + 1

    next_step = time.monotonic() + 1
    trial.serve(SECONDS - 2 * MEASURE_S, step)
    return [trial.measure(2 * MEASURE_S, step)]


def follow(backend, allocator):
    """Returns a reading from before the backend starts, then one for each squeeze or the end."""
    prepare_guest(zram=not has_slow_node(), with_disk=False)
    cgroup, protected = Cgroup("/store"), Cgroup("/protected")
    protected.write("memory.min", "max")
    protected.write("cgroup.procs", os.getpid())
    assert LIBC.mlockall(MCL_CURRENT) == 0
    with contextlib.ExitStack() as stack:
        # Only tierd hears from the runtime. It gives the others no hints.
        socket = Path(os.environ["TMPDIR"], "tierd.sock")
        env = {"TIERD_SOCKET": socket, "TIEROBJ_WINDOW_MS": 120_000}
        stores = [stack.enter_context(Store(allocator, env, prefix=cgroup.prefix, **LOAD)),
                  stack.enter_context(Store("malloc", **LOAD))]
        for each in stores:
            each.run_windows(5, LOAD["keys"] // 2)
        trial = Trial(*stores, cgroup)
        readings = [trial.measure()]
        if backend == "cgroup":
            readings += by_limit(trial)
        elif backend == "kswapd":
            readings += by_neighbour(trial)
        else:
            manager = stack.enter_context(Manager(backend, cgroup))
            if manager.server:
                socket.symlink_to(manager.server.socket)
            readings += by_neighbour(trial) if backend == "linux" else by_itself(trial, manager)
        return readings
