"""libtierobj: reads served by the fast node under the same fast-max (emulated slow node)"""
from guest.scenarios.tierobj import FAST_MAX, KEYS, compare_fast_shares
from harness import MIB, guest


def main():
    print(f"{KEYS:,} values of 1 KiB, a scattered tenth in use, fast-max={FAST_MAX // MIB}M")
    for allocator, result in guest.call(compare_fast_shares, 20).items():
        print(f"{allocator:8}{result['share']:8.1%} of reads, with "
              f"{result['fast_bytes'] / MIB:.1f} MiB on the fast node")
