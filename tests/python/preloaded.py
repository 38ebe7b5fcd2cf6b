"""In the guest: what a preloaded Django service gives up to zram."""
import time

from harness import MIB, Server
from harness.cgroup import Cgroup
from harness.guest import zram_bytes
from harness.services.judge import prepare_guest
from python.hosts import Shop

PRODUCTS = 50_000  # about 120 MiB


def shed(name, with_module, class_name, seconds, enough=None):
    """For each second, the share of its cold memory that has left; and zram's MiB at the end."""
    prepare_guest(with_disk=False)
    cgroup, server, shares = Cgroup("/shop"), Server(), []

    def held():
        return cgroup.fast_bytes() - cgroup.cache_bytes()

    with Shop(name, PRODUCTS, server, with_module, cgroup.prefix) as shop:
        cold = 0.9 * shop.json("about")["catalogue_bytes"]
        for _ in range(100):
            shop.visit()
        before = held()
        with server:
            server.ctl("set-qos", cgroup.selector, class_name)
            start = time.monotonic()
            while len(shares) <= seconds and not (enough and shares and shares[-1] >= enough):
                shop.visit()
                if time.monotonic() > start + len(shares):
                    shares.append((before - held()) / cold)
            print(f"{cold / MIB:.0f} of {before / MIB:.0f} MiB were cold; now {cgroup}; "
                  f"{cgroup.refaults()} refaults\n{server.ctl('status')}")
            for row in server.json("status")["workloads"] if with_module else ():
                types = row["shim"]["summary"]["types"]
                print(row["pid"], *(f"{kind} {sum(each[kind + '_bytes'] for each in types) >> 20}"
                                    for kind in ("hot", "cold", "unknown")), "MiB")
        zram_mib = zram_bytes() / MIB
        for _ in range(50):
            shop.visit(anywhere=True)
    return shares, zram_mib
