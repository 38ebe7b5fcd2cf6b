"""The Python module in a preloaded Django service under uWSGI and gunicorn, with four workers.

PART=cost: CPU time for a request, natively. PART=zram: memory given up, in the guest.
SERVICE=uwsgi and CLASS=standard choose among the rows.
"""
import os
import statistics
import time

from harness import Server
from harness.guest import ONE_NODE, call
from python import preloaded
from python.hosts import Shop

PAIRS, PAIR_S, SETTLING_PAIRS, TURN = 15, 4, 5, 20


def pair(shops):
    """They take turns of a few requests, so that both meet the same noise."""
    before, deadline = [shop.cpu_seconds() for shop in shops], time.monotonic() + PAIR_S
    while time.monotonic() < deadline:
        for shop in *shops, *reversed(shops):
            for _ in range(TURN):
                shop.visit()
    alone, helped = (shop.cpu_seconds() - then for shop, then in zip(shops, before))
    return helped / alone - 1


def cost(name):
    with (Server() as server, Shop(name, preloaded.PRODUCTS, server, False) as alone,
          Shop(name, preloaded.PRODUCTS, server, True) as helped):
        for shop in alone, helped:
            shop.visit()
            server.ctl("set-qos", f"pid={shop.process.pid}", "standard", "--children")
        rises = [pair([alone, helped]) for _ in range(SETTLING_PAIRS + PAIRS)]
    early, later = rises[:SETTLING_PAIRS], rises[SETTLING_PAIRS:]
    print(f"{name}: CPU time for a request {statistics.median(later):+.1%} (median; from "
          f"{min(later):+.1%} to {max(later):+.1%}); in the first {SETTLING_PAIRS * PAIR_S} s "
          f"{statistics.mean(early):+.1%}", flush=True)


def zram(name, class_name):
    for with_module in False, True:
        shares, zram_mib = call(preloaded.shed, name, with_module, class_name, 60, cpus=1,
                                timeout=900, **ONE_NODE)
        print(f"{name}, {class_name}, {'with the module' if with_module else 'server alone'}: "
              + ", ".join(f"{shares[second]:.0%} at {second} s" for second in (15, 30, 60))
              + f"; zram takes {zram_mib:.0f} MiB", flush=True)


def main():
    print("Targets: CPU time +2% (measured); 60% of the cold memory given up (emulated).")
    parts = os.environ.get("PART", "cost zram").split()
    for name in os.environ.get("SERVICE", " ".join(Shop.SERVERS)).split():
        if "cost" in parts:
            cost(name)
        for class_name in os.environ.get("CLASS", "standard background").split():
            if "zram" in parts:
                zram(name, class_name)
