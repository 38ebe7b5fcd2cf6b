"""Swapping to zram, beside a plain cgroup limit of the same size (emulated)"""
import contextlib
import time

from harness import MIB, Server, kernel_counter
from harness.guest import (add_zram, call, in_cgroup, keep_tlbs_fresh, make_cgroup,
                           stop_kernel_tiering, write_setting, zram_bytes)
from harness.holder import status_bytes
from harness.hotset import Hotset
from harness.redis import Redis

SETTLE_S, WATCH_S = 60, 20
HOT_MIB, COLD_MIB = 96, 544


def observe(workload, limit):
    """Under tierd if there is no limit. One node is large enough for everything."""
    stop_kernel_tiering()
    add_zram()
    keep_tlbs_fresh()
    cgroup = make_cgroup("workload")
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(Server("[tiers]\nfast = 0,1\nslow = none"))
        if workload == "hotset":
            program = stack.enter_context(Hotset(in_cgroup(cgroup), cold=0))
        else:
            program = stack.enter_context(Redis(server.directory, 150000, in_cgroup(cgroup)))
        before = status_bytes(program.pid, "RssAnon")
        with program.load() if workload == "redis" else contextlib.nullcontext():
            started = time.monotonic()
            if limit:
                write_setting(cgroup / "memory.max", limit)
            else:
                server.ctl("set-qos", f"pid={program.pid}", "background")
            time.sleep(max(started + SETTLE_S - time.monotonic(), 0))
            result = {"before": before, "charged": int((cgroup / "memory.current").read_text()),
                      "resident": status_bytes(program.pid, "RssAnon"), "zram": zram_bytes(),
                      "swap_cache": kernel_counter("nr_swapcached") * 4096,
                      "early_refaults": kernel_counter("pswpin")}
            if workload == "hotset":
                result["hot_resident"] = program.reports[-1]["hot_resident"]
            time.sleep(WATCH_S)
            result["late_refaults"] = kernel_counter("pswpin") - result["early_refaults"]
        if workload == "hotset":
            program.finish()
        else:
            assert program.digest() == program.first_digest, "redis's values changed"
    return result


def show(name, got):
    memory = got["resident"] + got["zram"] + got["swap_cache"]
    print(f"{name:14}{got['before'] / MIB:8.0f}{got['resident'] / MIB:10.0f}"
          f"{got['zram'] / MIB:6.0f}{got['swap_cache'] / MIB:7.0f}"
          f"{1 - memory / got['before']:11.0%}{got['early_refaults']:14}"
          f"{got['late_refaults']:13}", flush=True)
    if "hot_resident" in got:
        print(f"{'':14}cold memory gone: "
              f"{(got['before'] - got['resident']) / MIB / COLD_MIB:.0%} (target: 80%); "
              f"hot set resident: {got['hot_resident']:.1%} (target: 99%)")


def main():
    for workload in "hotset", "redis":
        print(f"\n{workload + ', MiB':14}{'before':>8}{f'at {SETTLE_S} s':>10}{'zram':>6}"
              f"{'cache':>7}{'net saved':>11}{'refaults then':>14}{f'next {WATCH_S} s':>13}")
        ours = call(observe, workload, 0, fast_mb=1024)
        show("tierd", ours)
        show("cgroup limit", call(observe, workload, ours["charged"], fast_mb=1024))
