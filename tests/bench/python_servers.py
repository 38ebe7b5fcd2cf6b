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
    """Each one's CPU seconds. They take turns of a few requests, so that both meet the same noise.
    """
    before, deadline = [shop.cpu_seconds() for shop in shops], time.monotonic() + PAIR_S
    while time.monotonic() < deadline:
        for shop in *shops, *reversed(shops):
            for _ in range(TURN):
                shop.visit()
    return [shop.cpu_seconds() - then for shop, then in zip(shops, before)]


def cost(name):
    """The start is a fixed cost, so it is given in seconds: as a share it would follow the load."""
    with (Server() as server, Shop(name, preloaded.PRODUCTS, server, False) as alone,
          Shop(name, preloaded.PRODUCTS, server, True) as helped):
        for shop in alone, helped:
            shop.visit()
            server.ctl("set-qos", f"pid={shop.process.pid}", "standard", "--children")
        for _ in range(SETTLING_PAIRS):
            pair([alone, helped])
        start_s, plain_s = helped.module_cpu_seconds(), alone.cpu_seconds()
        pairs = [pair([alone, helped]) for _ in range(PAIRS)]
        later_s = helped.module_cpu_seconds() - start_s
    rises = [with_module / without - 1 for without, with_module in pairs]
    without, with_module = map(sum, zip(*pairs))
    print(f"{name}: CPU time for a request {statistics.median(rises):+.1%} (median; from "
          f"{min(rises):+.1%} to {max(rises):+.1%}; of the sums {with_module / without - 1:+.1%}); "
          f"the module's threads took {later_s / without:.1%}, at a load of "
          f"{without / PAIRS / PAIR_S:.2f} cores\n"
          f"{name}: before that they took {start_s:.2f} s in all processes together, while the "
          f"plain service took {plain_s:.1f} s to load and serve", flush=True)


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
