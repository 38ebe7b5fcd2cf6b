"""libtierobj: kswapd, a limit, Senpai, Linux tiering and tierd, with and without it (emulated)

BACKEND and ALLOCATOR choose rows, and GUESTS=2 runs two guests at once. With CLOCK=instructions
the guest's time is its count of instructions: load on the host cannot disturb that, but it gives
no credit for better use of the caches.
"""
import os

from harness import MIB
from harness.guest import ONE_NODE, call
from harness.rows import chosen, each_result
from tierobj.backends import KEEPING_UP, LOAD, follow, keeps_up

ZRAM, SLOW_NODE = {**ONE_NODE, "fast_mb": 384, "slow_mb": 256}, {"fast_mb": 640, "slow_mb": 384}
BACKENDS = {"kswapd": ("kswapd", ZRAM), "cgroup": ("cgroup", ZRAM), "senpai": ("senpai", ZRAM),
            "tierd": ("tierd", ZRAM), "linux-tiering": ("linux", SLOW_NODE),
            "tierd-tiering": ("tierd", SLOW_NODE)}


def measure(name, allocator):
    backend, machine = BACKENDS[name]
    if os.environ.get("CLOCK") == "instructions":
        machine = {**machine, "qemu_args": "-icount shift=3,sleep=off"}  # 8 ns an instruction
    return call(follow, backend, allocator, cpus=1, timeout=900, **machine)


def main():
    print(f"{LOAD['keys']:,} values of 1 KiB, a scattered tenth in use. DRAM includes zram's, and "
          "throughput is over\nthat of malloc left alone. kswapd, the limit and Linux tiering free "
          f"what they are forced to, so they\nare squeezed until throughput or the fast node's "
          f"share of reads is under {KEEPING_UP:.0%}; * marks the result.\n"
          "Target: with the runtime each saves more, at no lower throughput.")
    print(f"{'':24}{'DRAM, MiB':>10}{'throughput':>12}{'fast reads':>12}{'refaults a request':>20}")
    rows = [(name, allocator) for name in chosen("BACKEND", list(BACKENDS))
            for allocator in chosen("ALLOCATOR", ["malloc", "tierobj"])]
    for (name, allocator), (before, *after) in each_result(measure, rows):
        result = min(filter(keeps_up, after), key=lambda each: each["dram"], default=None)
        for reading in before, *after:
            label = f"{name:15}{allocator}" if reading is before else ""
            print(f"{label:24}{reading['dram'] / MIB:10.1f}{reading['throughput']:12.1%}"
                  f"{reading['fast_share']:12.1%}{reading['refaults']:20.4f}"
                  f"{' *' * (reading is result)}", flush=True)
