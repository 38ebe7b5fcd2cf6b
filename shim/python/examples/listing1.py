"""Listing 1 of the MTP paper around a dictionary of which a seventh is used."""
import time

import MTP
import tierd

mask, mem_pressure, sample_interval = 0b10, None, 250

catalogue = {number: {"name": f"item {number}", "stock": [number]} for number in range(700_000)}

MTP.start(mask, mem_pressure, sample_interval)
deadline = time.monotonic() + 8
while time.monotonic() < deadline:
    sum(catalogue[number]["stock"][0] for number in range(100_000))
found = tierd.stats()
MTP.end()

print(f"hot: {found['hot_bytes'] >> 20} MiB, cold: {found['cold_bytes'] >> 20} MiB")
