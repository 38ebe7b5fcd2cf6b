"""Policies against each other and against hindsight (simulated: 90 ns and 190 ns)"""
import os
import tempfile
from pathlib import Path

from bench.sampling import TIMER_ONLY
from harness import MIB, PUBLIC_DATA, Server
from harness.programs import PROGRAMS, Stalls
from harness.traces import PAGE, Profile, by_placement, replay, write_by_misses

SECONDS = 40
# Samples a second, in made traces. The last is about what PACT's period of 400 misses gives.
TIMER_RATE, PEBS_RATE, DENSE_RATE = 1000, 5000, 45000
POLICIES = "hotness", "pact", "payoff"
COLUMNS = "first-touch", "best-static", "profiled-static", *POLICIES
PROFILES = {
    "hot tenth": ([90] * 50 + [1] * 450, 0.4),
    "three steps": ([40] * 50 + [8] * 150 + [1] * 300, 0.3),
    "zipf": ([1 / rank for rank in range(1, 501)], 0.5),
    "uniform": ([1] * 500, 0.2),
}
BUDGETS = 0.03, 0.10


def record(server, pid, path):
    server.ctl("set-qos", f"pid={pid}", "standard")
    server.ctl("record", f"pid={pid}", path, "--duration", f"{SECONDS}s")


def record_stalls(server, directory):
    with Stalls.start(3) as stalls:
        stalls.go()
        truth = stalls.result()
    # From the lowest address up, as the program's own mappings lie.
    shares = [truth[name] for name in sorted(Stalls.REGIONS, key=stalls.layout.get)]
    for name, rate in ("stalls-pebs", PEBS_RATE), ("stalls-pebs-dense", DENSE_RATE):
        write_by_misses(directory / f"{name}.rec", shares, stalls.layout["bytes"], SECONDS, rate)
    with Stalls.start(10_000) as stalls:
        stalls.go()
        record(server, stalls.pid, directory / "stalls.rec")


def record_programs(directory):
    """At the rate to which the timer rises while a process is losing time in the slow tier."""
    with Server(TIMER_ONLY + "overhead = 12%") as server:
        record_stalls(server, directory)
        for name, program in PROGRAMS.items():
            with program() as pid:
                record(server, pid, directory / f"{name}.rec")


def percent(fraction, width=7):
    return f"{fraction:{width}.1%}"


def policy_cell(result):
    return (percent(result["slowdown"], 8)
            + f" ({(result['promoted_pages'] + result['demoted_pages']) * PAGE / MIB:4.0f})")


def excess(result, other, key):
    return f"{(1 + result[key]) / (1 + other[key]) - 1:+8.1%}"


def compare(paths):
    print("Slowdown over the whole trace, learning and moves included (MiB moved). Then payoff's "
          "run time over\nthat of each static placement, in the whole trace and in its second "
          "half.\nTargets: +5% at most; never behind pact (!).\n"
          f"{'':22}{'first':>7}{'best':>7}{'profiled':>9}"
          + "".join(f"{name:>15}" for name in POLICIES) + f"{'over best':>16}{'over profiled':>16}")
    for path in paths:
        report = replay(path, *POLICIES)
        for ratio in "1:2", "1:1", "2:1":
            results = by_placement(report, ratio)
            first, best, profiled, _, pact, payoff = (results[name] for name in COLUMNS)
            print(f"{path.stem:18}{ratio:4}", percent(first["slowdown"]), percent(best["slowdown"]),
                  percent(profiled["slowdown"], 9), *(policy_cell(results[p]) for p in POLICIES),
                  *(excess(payoff, static, key) for static in (best, profiled)
                    for key in ("slowdown", "settled_slowdown")),
                  " !" if payoff["slowdown"] > pact["slowdown"] else "", sep="", flush=True)


def hold_budgets(directory):
    print("\nmax-slowdown on 500 MiB whose shares of stall time are known, over the second of two "
          "minutes.\nTargets: within the budget, with at most 10% above the least DRAM.\n"
          f"{'':21}{'budget':>7}{'slowdown':>10}{'MiB':>7}{'least':>7}{'above':>8}")
    for name, (weights, stall_share) in PROFILES.items():
        for source, rate in ("pebs", PEBS_RATE), ("timer", TIMER_RATE):
            profile = Profile(weights, stall_share)
            path = profile.write(directory / "profile", source, 120, rate)
            for budget in BUDGETS:
                report = replay(path, "payoff", "--max-slowdown", f"{budget:%}")
                result = by_placement(report)["payoff"]
                used, least = result["settled_fast_bytes"], profile.least_dram(budget)
                missed = result["settled_slowdown"] > budget or used > 1.1 * least
                print(f"{name:14}{source:7}{budget:7.0%}{result['settled_slowdown']:10.2%}"
                      f"{used / MIB:7.0f}{least / MIB:7.0f}{used / least - 1:+8.1%}"
                      + (" !" if missed else ""), flush=True)


def main():
    """RECORDINGS names a folder that keeps the recordings from one run to the next."""
    public = sorted((PUBLIC_DATA / "ramulator").glob("*.gz"))
    if not public:
        print(f"skipped the Ramulator traces: {PUBLIC_DATA} is absent")
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(os.environ.get("RECORDINGS", scratch))
        directory.mkdir(exist_ok=True)
        if not any(directory.glob("*.rec")):
            record_programs(directory)
        compare(public + sorted(directory.glob("*.rec")))
        hold_budgets(Path(scratch))
