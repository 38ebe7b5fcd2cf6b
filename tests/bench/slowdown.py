"""Slowdown budgets beside the true slowdown, and beside the peers (emulated)

PART, PROGRAM, BUDGET and SERVICE choose rows: `PART=budgets PROGRAM="zipf xz"`. GUESTS=2 runs two
guests at once.
"""
import contextlib
import statistics
import subprocess
import sys
import time

from harness import MIB, ROOT, Server
from harness.guest import ONE_NODE, call, zram_bytes
from harness.rows import chosen, each_result
from harness.senpai import Senpai
from harness.services import BUDGETED, ZipfRedis
from harness.services.judge import prepare_guest
from harness.services.postgres import nodes_of
from harness.slow_node import SHAPES, allowed, measure, part, why_not

TUNED_ON = ["zipf", "blind", "tiles", "chase", "corner", "xz", "perl", "centrality", "sqlite3",
            "igraph"]
HELD_OUT = ["mawk", "zstd"]
SWAP_BUDGET, RUNS = 0.05, 3
BASELINE_S, SETTLE_S, WATCH_S = 12, 40, 20
PERL_IN_CACHE = "$h{$_} = $_ for 1 .. 20000; $sum += $h{1 + int rand 20000} while 1"


def mean_part(said, cause, end="value"):
    return statistics.mean(part(service, cause)[end] for service in said)


def budgets():
    programs = chosen("PROGRAM", TUNED_ON + HELD_OUT)
    rows = [(name, int(budget) / 100) for name in programs
            for budget in chosen("BUDGET", ["3", "10"])]
    readings = held = narrow = 0
    print("The last third of 60 s; sizes are in MiB. The truth is of the slow tier alone, and so "
          "are SAID and RANGE.\nTarget: at most 1.2 times the budget and half a point.\n"
          f"{'':13}{'budget':>6}{'true':>7}{'said':>7}{'range':>13}{'moves':>7}{'sampling':>9}"
          f"{'DRAM':>6}{'slow':>6}{'moved':>7}")
    for (name, budget), got in each_result(
            lambda name, budget: measure(name, qos=["standard", f"max-slowdown={budget:%}"]), rows):
        said, truth = got["said"], got["truth"]
        ranges = [part(service, "slow_tier") for service in said]
        readings += len(ranges)
        held += sum(each["low"] <= truth <= each["high"] for each in ranges)
        narrow += sum(each["high"] - each["low"] <= budget for each in ranges)
        low, high = (100 * mean_part(said, "slow_tier", end) for end in ("low", "high"))
        print(f"{name + '*' * (name in HELD_OUT):13}{budget:6.0%}{truth:7.1%}"
              f"{mean_part(said, 'slow_tier'):7.1%}{f'{low:.1f} - {high:.1f}%':>13}"
              f"{mean_part(said, 'moves'):7.1%}{mean_part(said, 'sampling'):9.1%}"
              f"{got['fast_mib']:6.0f}{got['slow_mib']:6.0f}{got['moved_mib']:7.0f}"
              f"{'  missed' * (truth > allowed(budget))}", flush=True)
    print(f"* held out. Of {readings} ranges, {held} held the truth (target: nine in ten), and "
          f"{narrow} were no wider than the budget (target: all).")


def observe_redis(manager):
    prepare_guest(zram=False)
    with ZipfRedis() as redis, contextlib.ExitStack() as stack:
        addresses = redis.addresses_of_reads()
        if manager == "tierd":
            stack.enter_context(Server()).ctl("set-qos", redis.cgroup.selector, "standard")
        else:
            subprocess.run([ROOT / "tests/guest/kernel-peer", manager, "true"], check=True)
        time.sleep(SETTLE_S + WATCH_S)
        return (nodes_of(redis.pid, addresses).count(0) / len(addresses),
                redis.cgroup.fast_bytes() / MIB)


def peers():
    managers = [("tierd",), ("linux",), ("damon",), ("none",)]
    print("zipf through 640 MiB, on a fast node of 384; `none` is first touch. A manager's own CPU "
          "time\nlowers the true slowdown, so see the share of misses that DRAM served too.\n"
          f"{'':8}{'true':>7}{'said':>8}{'from DRAM':>11}{'stalled':>9}{'DRAM':>6}{'moved':>7}")
    for (manager,), got in each_result(lambda each: measure("zipf640", each, fast_mb=384),
                                       managers):
        said = f"{mean_part(got['said'], 'slow_tier'):.0%}" if got["said"] else "-"
        print(f"{manager:8}{got['truth']:7.0%}{said:>8}{got['fast_share']:11.0%}"
              f"{got['stalled']:9.0%}{got['fast_mib']:6.0f}{got['moved_mib']:7.0f}", flush=True)
    print(f"\nredis with Zipf keys, on a fast node of 384 MiB.\n"
          f"{'':8}{'reads from DRAM':>16}{'DRAM':>6}")
    ZipfRedis.disk()
    for (manager,), (share, mib) in each_result(
            lambda each: call(observe_redis, each, cpus=1, disk=ZipfRedis.disk),
            [("tierd",), ("linux",), ("none",)]):
        print(f"{manager:8}{share:16.0%}{mib:6.0f}", flush=True)


def throughput(service, seconds, wait):
    start, progress = time.monotonic(), service.progress()
    wait(seconds)
    return (service.progress() - progress) / (time.monotonic() - start)


def observe_swapping(name, manager):
    prepare_guest()
    with BUDGETED[name]() as service, contextlib.ExitStack() as stack:
        cgroup, said = service.cgroup, []
        baseline = throughput(service, BASELINE_S, time.sleep)
        before = cgroup.fast_bytes()
        if manager == "tierd":
            server, wait = stack.enter_context(Server()), time.sleep
            server.ctl("set-qos", cgroup.selector, "standard", f"max-slowdown={SWAP_BUDGET:%}")
        else:
            server, wait = None, Senpai(cgroup, SWAP_BUDGET).run
        wait(SETTLE_S)
        rates = []
        # Asking takes time from the service too, so it is done between the measurements.
        for _ in range(2):
            rates.append(throughput(service, WATCH_S / 2, wait))
            said.append(server.json("status")["groups"][0]["estimated_slowdown"] if server else 0)
        return {"loss": 1 - statistics.mean(rates) / baseline, "said": statistics.mean(said),
                "freed": (before - cgroup.fast_bytes() - zram_bytes()) / MIB}


def swapping():
    print(f"zram and a budget of {SWAP_BUDGET:.0%}; Senpai's limit on pressure is the same. "
          f"Medians of {RUNS} runs, which take turns.\nTargets: a loss under 6.5%, said within 3 "
          "points, and as much freed as by Senpai.\n"
          f"{'':20}{'loss':>7}{'said':>7}{'MiB freed':>11}  each loss")
    for name in chosen("SERVICE", list(BUDGETED)):
        service = BUDGETED[name]
        service.disk()
        runs = list(each_result(
            lambda each: call(observe_swapping, name, each, cpus=1, disk=service.disk, **ONE_NODE),
            [("tierd",), ("senpai",)] * RUNS))
        for manager in "tierd", "senpai":
            own = [got for row, got in runs if row == (manager,)]
            loss, said, freed = (statistics.median(got[key] for got in own)
                                 for key in ("loss", "said", "freed"))
            print(f"{name:12}{manager:8}{loss:7.1%}{f'{said:.1%}' if said else '-':>7}"
                  f"{freed:11.0f} ", *(f"{got['loss']:.1%}" for got in own), flush=True)


def advice():
    print("Measured on this machine: what `advise` predicts with no DRAM, at 90 and 190 ns.")
    for name, target, command in (("tiles", "under 15%", [SHAPES, "tiles", "128"]),
                                  ("perl, in cache", "under 15%", ["perl", "-e", PERL_IN_CACHE]),
                                  ("chase, 1 GiB", "over 75%", [SHAPES, "chase", "1024"])):
        with Server() as server, subprocess.Popen(command) as program:
            try:
                time.sleep(2)
                server.ctl("set-qos", f"pid={program.pid}", "standard")
                point = server.json("advise", f"pid={program.pid}", "--slow-latency",
                                    "190ns")["points"][0]
            finally:
                program.kill()
        print(f"{name:16}{point['slowdown']:7.1%} ({point['low']:.0%} to {point['high']:.0%}); "
              f"target: {target}", flush=True)


def main():
    parts = {each.__name__: each for each in (budgets, peers, swapping, advice)}
    for name in chosen("PART", list(parts)):
        if name in ("budgets", "peers") and (reason := why_not()):
            print(f"{name} is skipped: {reason}", file=sys.stderr)
            continue
        parts[name]()
        print()
