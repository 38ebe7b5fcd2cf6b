"""Recordings whose right placement is known, and replaying them."""
import json
import random
import subprocess

from harness import MIB, TIERCTL

BASE = 0x7f0000000000
PAGE = 4096


def replay(path, *arguments):
    result = subprocess.run([TIERCTL, "replay", path, *map(str, arguments), "--json"], text=True,
                            capture_output=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def by_placement(report, ratio=None):
    return {r["placement"]: r for r in report["results"] if ratio in (None, r["ratio"])}


def write_recording(path, source, size, rounds):
    """Each round is a busy second: a list of (offset, stall in ns)."""
    count = 0
    with open(path, "w") as file:
        file.write(f"tierd-recording 1\nsource {source}\n")
        for number, samples in enumerate(rounds):
            file.write("round 1 1\n" + ("" if number else f"resident {BASE:#x} {BASE + size:#x}\n"))
            file.writelines(f"{BASE + offset:#x} {stall:.0f}\n" for offset, stall in samples)
            count += len(samples)
        file.write(f"end {count}\n")
    return path


def write_by_misses(path, shares, region_bytes, seconds, rate):
    """Regions that miss equally often and take these shares of the time, as PEBS would see them."""
    chance, each = random.Random(1), rate // len(shares)
    return write_recording(path, "pebs", region_bytes * len(shares), (
        [(region * region_bytes + chance.randrange(region_bytes), share * 1e9 / each)
         for region, share in enumerate(shares) for _ in range(each)] for _ in range(seconds)))


class Profile:
    """Pieces of memory in a random order, each with a known share of the run time in stalls."""

    def __init__(self, weights, stall_share, piece_bytes=MIB):
        self.shares = [stall_share * weight / sum(weights) for weight in weights]
        self.piece_bytes, self.chance = piece_bytes, random.Random(len(weights))
        self.chance.shuffle(self.shares)

    def write(self, path, source, seconds, rate):
        pieces, stall_ns = range(len(self.shares)), sum(self.shares) * 1e9 / rate
        return write_recording(path, source, len(pieces) * self.piece_bytes, (
            [(piece * self.piece_bytes + self.chance.randrange(self.piece_bytes), stall_ns)
             for piece in self.chance.choices(pieces, self.shares, k=rate)]
            for _ in range(seconds)))

    def least_dram(self, budget, penalty=190 / 90 - 1):
        """The bytes that must be fast, worked out from the shares and not from any sample."""
        allowed, slow_pieces = budget / penalty, 0
        for share in sorted(self.shares):
            slow_pieces += min(max(allowed, 0) / share, 1) if share else 1
            allowed -= share
        return (len(self.shares) - slow_pieces) * self.piece_bytes
