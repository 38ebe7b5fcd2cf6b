"""The timer source: accuracy, cost and yield (measured)"""
import ctypes
import os
import statistics
import time
from pathlib import Path

from harness import Server
from harness.programs import PROGRAMS, Stalls

TIMER_ONLY = "[sources]\npebs = off\nibs = off\n"
PAIRS = 10
YIELD_SECONDS = 6


def cpu_seconds(pid):
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


def user_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[11]) / os.sysconf("SC_CLK_TCK")


def timer_status(server):
    return next(s for s in server.json("status")["sources"] if s["name"] == "timer")


def share_of(regions, start, end):
    return sum(r["stall_share"] * max(min(r["end"], end) - max(r["start"], start), 0)
               / (r["end"] - r["start"]) for r in regions)


def accuracy(server):
    with Stalls.start(10) as stalls:
        server.ctl("set-qos", f"pid={stalls.pid}", "standard")
        stalls.go()
        truth = stalls.result()
        regions = server.json("heatmap", f"pid={stalls.pid}")["regions"]
    print(f"Three regions that are read equally often. Target: within 0.03\n"
          f"{'':14}{'true':>8}{'tierd':>8}{'error':>8}")
    for name in Stalls.REGIONS:
        start = stalls.layout[name]
        found = share_of(regions, start, start + stalls.layout["bytes"])
        print(f"{name:14}{truth[name]:8.3f}{found:8.3f}{found - truth[name]:+8.3f}", flush=True)


def race(server, pair, qos, sampled):
    """Runs both copies with one of them sampled. Returns their CPU times, and tierd's."""
    pids = pair[0].pid, pair[1].pid, server.process.pid
    server.ctl("set-qos", f"pid={pids[sampled]}", qos)
    before = list(map(cpu_seconds, pids))
    for stalls in pair:
        stalls.go()
    for stalls in pair:
        stalls.result()
    used = [cpu_seconds(pid) - start for pid, start in zip(pids, before)]
    server.ctl("clear-qos", f"pid={pids[sampled]}")
    return used[sampled], used[not sampled], used[2]


def slowdown(server, pair, qos):
    """The copies take turns to be sampled, so that a difference between them cancels."""
    races = [race(server, pair, qos, turn % 2) for turn in range(2 * PAIRS)]
    ratios = [sampled / plain for sampled, plain, _ in races]
    turns = [(a * b) ** 0.5 - 1 for a, b in zip(ratios[::2], ratios[1::2])]
    return (f"{statistics.mean(turns):+.1%} (standard error "
            f"{statistics.stdev(turns) / PAIRS ** 0.5:.1%}); tierd's own CPU time "
            f"{sum(r[2] for r in races) / sum(r[0] for r in races):.1%}")


def cost(server):
    """Two copies share one CPU, so that noise falls on both alike. That adds context switches, at
    each of which the kernel sets the timer again; sampling once a second shows what those cost."""
    pinned = ["taskset", "-c", str(max(os.sched_getaffinity(0)))]
    print("\nIts CPU time beside an unsampled copy, in the second after set-qos. Target: at most "
          f"+2%\nBy tierd's measure {timer_status(server)['detail']}.")
    with Stalls.start(1, pinned) as first, Stalls.start(1, pinned) as second:
        server.ctl("define-class", "seldom", "sample-interval=1s")
        for name, qos in ("by default", "standard"), ("once a second", "seldom"):
            print(f"{name:14}{slowdown(server, (first, second), qos)}", flush=True)


def address_yield(server, pid):
    """Each sample stands for one period of user time, so those with an address add up to this."""
    path = server.directory / f"{pid}.rec"
    server.ctl("set-qos", f"pid={pid}", "standard")
    user, cpu = user_seconds(pid), cpu_seconds(pid)
    server.ctl("record", f"pid={pid}", path, "--duration", f"{YIELD_SECONDS}s")
    user_share = (user_seconds(pid) - user) / (cpu_seconds(pid) - cpu)
    return server.json("replay", path, "payoff", "--ratio", "1:0")["stalled_fraction"] / user_share


def main():
    with Server(TIMER_ONLY) as server:
        timer = timer_status(server)
        if timer["state"] == "unavailable":
            print("skipped:", timer["detail"])
            return
        accuracy(server)
        cost(server)
        print("\nSamples that yield a data address")
        for name, program in PROGRAMS.items():
            with program() as pid:
                print(f"{name:14}{address_yield(server, pid):8.0%}", flush=True)
