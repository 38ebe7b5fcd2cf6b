"""Real services with zram, beside a loop on memory.reclaim after Senpai's design (emulated)

SERVICE, KERNEL and MANAGER each choose rows: `SERVICE="postgres redis" KERNEL=6.1 MANAGER=tierd`.
"""
import contextlib
import time

from harness import MIB, Server
from harness.guest import ONE_NODE, call, zram_bytes
from harness.rows import chosen
from harness.senpai import Senpai
from harness.services import SERVICES
from harness.services.judge import (MAX_DISAGREEMENT, MAX_PRESSURE, MAX_REFAULTS_PER_S,
                                    SHED_OF_COLD, prepare_guest)

WARM_S, SETTLE_S, WATCH_S = 10, 40, 20
HELD_OUT = ["memcached"]


def observe(name, manager):
    prepare_guest()
    with SERVICES[name]() as service, contextlib.ExitStack() as stack:
        cgroup = service.cgroup
        time.sleep(WARM_S)
        before = cgroup.fast_bytes()
        if manager == "tierd":
            server, wait = stack.enter_context(Server()), time.sleep
            server.ctl("set-qos", cgroup.selector, "background")
        else:
            server, wait = None, Senpai(cgroup).run
        wait(SETTLE_S)
        refaults_per_s, pressure = cgroup.cost(WATCH_S, wait)
        shed = before - cgroup.fast_bytes()
        return {"before": before, "shed": shed, "freed": shed - zram_bytes(),
                "refaults_per_s": refaults_per_s, "pressure": pressure,
                "disagreement": server and cgroup.disagreement(server.json("status"))}


def show(name, kernel, manager):
    service = SERVICES[name]
    got = call(observe, name, manager, kernel=kernel, cpus=1, disk=service.disk, **ONE_NODE)
    shed, error = got["shed"] / service.cold_bytes, got["disagreement"]
    missed = [target for target, met in (("shed", shed >= SHED_OF_COLD),
                                         ("refaults", got["refaults_per_s"] < MAX_REFAULTS_PER_S),
                                         ("pressure", got["pressure"] < MAX_PRESSURE),
                                         ("status", (error or 0) <= MAX_DISAGREEMENT)) if not met]
    print(f"{name:11}{kernel:7}{manager:8}{got['before'] / MIB:7.0f}{service.cold_bytes / MIB:6.0f}"
          f"{shed:14.0%}{got['freed'] / MIB:11.0f}{got['refaults_per_s']:12.0f}"
          f"{got['pressure']:10.2%}{'-' if error is None else f'{error:.1%}':>14}"
          f"  {' '.join(missed)}", flush=True)


def main():
    names = chosen("SERVICE", list(SERVICES))
    kernels, managers = chosen("KERNEL", ["6.12", "6.1"]), chosen("MANAGER", ["tierd", "senpai"])
    print(f"Sizes are in MiB, after {SETTLE_S + WATCH_S} s; rates are of the last {WATCH_S} s. "
          f"Targets: shed {SHED_OF_COLD:.0%}, under {MAX_REFAULTS_PER_S} refaults/s,\n"
          f"pressure under {MAX_PRESSURE:.0%}, status within {MAX_DISAGREEMENT:.0%} of the kernel.")
    for title, held_out in ("Service", False), ("Held out", True):
        if part := [name for name in names if (name in HELD_OUT) == held_out]:
            print(f"\n{title:11}{'kernel':7}{'manager':8}{'before':>7}{'cold':>6}"
                  f"{'shed of cold':>14}{'net freed':>11}{'refaults/s':>12}{'pressure':>10}"
                  f"{'status error':>14}  missed", flush=True)
        for name in part:
            for kernel in kernels:
                for manager in managers:
                    show(name, kernel, manager)
