"""Real services with zram, beside Senpai's design, DAMON_RECLAIM and Linux tiering (emulated)

PART, SERVICE, MANAGER and KERNEL each choose rows: `PART=zram SERVICE="postgres redis" KERNEL=6.1`.
RUNS is how many runs each median is of, and GUESTS=2 runs two guests at once.
"""
import os
import statistics
import time

from harness import MIB, Server
from harness.guest import ONE_NODE, call, zram_bytes
from harness.hotset import Hotset
from harness.rows import chosen, each_result
from harness.services import SERVICES, Postgres
from harness.services.full_host import FULL_HOST, refaults_on_a_full_host
from harness.services.judge import prepare_guest
from harness.services.run import SECONDS, follow

HELD_OUT = ["python", "perl"]
# These run the same program as another, and are left out of the totals.
VARIANTS = ["redis-shift", "redis-save"]
RUNS = int(os.environ.get("RUNS", 3))


def medians(function, rows):
    """Yields each row with the median of each of its figures."""
    results = each_result(function, [row for row in rows for _ in range(RUNS)])
    for row in rows:
        runs = [next(results)[1] for _ in range(RUNS)]
        yield row, {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def summarise(name, manager, kernel, **machine):
    readings = call(follow, name, manager, kernel=kernel, cpus=1, disk=SERVICES[name].disk,
                    **machine)
    first, third, last = readings[0], readings[len(readings) * 2 // 3], readings[-1]

    def rate(key):
        return (last[key] - third[key]) / (last["time"] - third["time"])

    def freed(reading):
        return first["dram"] + first["zram"] - reading["dram"] - reading["zram"]

    return {"before": first["dram"], "shed": first["dram"] - last["dram"], "freed": freed(last),
            "refaults": rate("refaults"), "pressure": rate("stalled"), "cpu": rate("manager_cpu"),
            "most_at": next(reading["time"] - first["time"] for reading in readings
                            if freed(reading) >= min(0.7 * freed(last), freed(last)))}


def compare(names, managers, **machine):
    [kernel, *_] = chosen("KERNEL", ["6.12", "6.1"])
    totals = dict.fromkeys(managers, 0)
    print(f"{'':13}{'':14}{'before':>7}{'cold':>6}{'shed':>6}{'freed':>7}{'70% at':>8}"
          f"{'refaults/s':>12}{'pressure':>10}{'its CPU':>9}")
    for (name, manager), got in medians(lambda *row: summarise(*row, kernel, **machine),
                                        [(name, each) for name in names for each in managers]):
        cold = SERVICES[name].cold_bytes
        totals[manager] += 0 if name in HELD_OUT + VARIANTS else got["freed"]
        print(f"{name + '*' * (name in HELD_OUT):13}{manager:14}{got['before'] / MIB:7.0f}"
              f"{cold / MIB:6.0f}{got['shed'] / cold:6.0%}{got['freed'] / MIB:7.0f}"
              f"{got['most_at']:6.0f} s{got['refaults']:12.0f}{got['pressure']:10.2%}"
              f"{got['cpu']:9.1%}", flush=True)
    print("* held out. Freed in all, without those and the variants:",
          ", ".join(f"{manager} {freed / MIB:.0f}" for manager, freed in totals.items()))


def zram():
    print(f"Sizes are in MiB, after {SECONDS} s, and rates are of the last third. Targets: 95% of "
          "what the better peer frees,\nwith at most 10 refaults/s more; 70% of it in half of "
          "Senpai's time; under 5% of the CPU.")
    compare(chosen("SERVICE", list(SERVICES)),
            chosen("MANAGER", ["tierd", "senpai", "damon_reclaim"]), **ONE_NODE)


def slow_node():
    print("The same with a slow node and no swap. Linux demotes only from a node that is full.")
    compare(chosen("SERVICE", ["postgres", "redis", "many"]),
            chosen("MANAGER", ["tierd", "linux"]), fast_mb=1024)


def full_host():
    print("PostgreSQL is latency-sensitive, and with its background neighbours wants 1.3 times the "
          "DRAM.\nTarget: a tenth of the refaults that it has without tierd.")
    for (manager,), got in medians(
            lambda each: call(refaults_on_a_full_host, each, disk=Postgres.disk, cpus=1,
                              **FULL_HOST), [("tierd",), ("none",)]):
        print(f"{manager:8}{got['refaults']:8.0f} refaults, {got['swapped'] / MIB:.0f} MiB "
              "of it swapped", flush=True)


def observe_lone_process():
    prepare_guest(with_disk=False)
    with Server() as server, Hotset(mib=500, hot=60, grain=256, cold=0) as hotset:
        server.ctl("set-qos", hotset.selector, "background")
        time.sleep(SECONDS)
        report = hotset.reports[-1]
        return {"shed": (500 - report["resident_mib"]) / 440, "hot": report["hot_resident"],
                "zram": zram_bytes()}


def lone_process():
    [(_, got)] = medians(lambda: call(observe_lone_process, cpus=1, **ONE_NODE), [()])
    print(f"A process with no cgroup of its own, and scattered hot pieces: {got['shed']:.0%} of "
          f"its cold memory has gone\n(target: 80%), and {got['hot']:.0%} of the hot has stayed.")


def main():
    parts = {each.__name__: each for each in (zram, slow_node, full_host, lone_process)}
    print(f"Each figure is the median of {RUNS} runs.")
    for name in chosen("PART", list(parts)):
        parts[name]()
        print()
