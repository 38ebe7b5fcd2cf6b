"""A key-value store's real memory falls under tierd, on this machine (measured)"""
import time

from harness import BUILD, MIB, Server, wait_for
from tierobj.store import Store, utilisation

KEYS = 300_000
WINDOW_MS = 1000
LAST_WINDOW = 7


def main():
    print(f"The same C source is built twice: with cc, and with tierobj-cc. Each holds {KEYS:,}\n"
          "values of 1 KiB and reads a scattered tenth of them. Cold values go to a file. Memory\n"
          f"includes the page cache. Windows last {WINDOW_MS} ms here, and minutes by default.\n")
    with Server() as server, Store("malloc", keys=KEYS) as plain, \
            Store("tierobj", {"TIERD_SOCKET": server.socket, "TIEROBJ_COLD_DIR": BUILD,
                              "TIEROBJ_WINDOW_MS": WINDOW_MS}, keys=KEYS) as tiered:
        print(f"{'window':>6}{'malloc':>12}{'libtierobj':>14}")
        shown = None
        while shown is None or shown < LAST_WINDOW:
            checksums = {store.run(KEYS // 3)["checksum"] for store in (plain, tiered)}
            assert len(checksums) == 1, "the two builds read different values"
            if (window := tiered.ask("stats")["windows"]) != shown:
                shown = window
                print(f"{window:6}{plain.memory() / MIB:8.0f} MiB{tiered.memory() / MIB:10.0f} MiB",
                      flush=True)
            time.sleep(0.02)

        before, after = (utilisation(store.ask("survey")) for store in (plain, tiered))
        print(f"\n{1 - tiered.memory() / plain.memory():.0%} less memory, and the same answers. "
              f"The pages in use are {after:.0%} full of values in use, against {before:.0%}.")
        wait_for(lambda: server.workload(tiered.pid), "the store to appear in status")
        print(f"\n$ tierctl status\n{server.ctl('status')}")
