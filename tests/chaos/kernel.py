"""What the guest's kernel saw of a chaos run."""
import re
import subprocess
import threading
import time
from pathlib import Path

from harness import kernel_counter
from harness.guest import write_setting

MIGRATIONS = Path("/sys/kernel/tracing/events/migrate/mm_migrate_pages")
BY_SYSTEM_CALL = 3  # enum migrate_reason


def meminfo_mib(path, key):
    return int(Path(path).read_text().split(f"{key}:")[1].split()[0]) >> 10


class Witness:
    """Counts from its creation on."""

    def __init__(self):
        # /proc/vmstat would count compaction and the emptying of the slow node too.
        write_setting(MIGRATIONS / "trigger", "hist:keys=reason:vals=succeeded")
        self.least_fast_mib = self.least_swap_mib = 1 << 30
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        while True:
            self.look()
            time.sleep(0.5)

    def look(self):
        self.fast_mib = meminfo_mib("/sys/devices/system/node/node0/meminfo", "MemFree")
        self.swap_mib = meminfo_mib("/proc/meminfo", "SwapFree")
        self.least_fast_mib = min(self.least_fast_mib, self.fast_mib)
        self.least_swap_mib = min(self.least_swap_mib, self.swap_mib)

    def moved_mib(self):
        """By move_pages(), which only tierd calls to move anything."""
        found = re.search(rf"reason: +{BY_SYSTEM_CALL} .*succeeded: +(\d+)",
                          (MIGRATIONS / "hist").read_text())
        return int(found[1]) >> 8 if found else 0

    def figures(self):
        return {"moved_mib": self.moved_mib(), "swapped_mib": kernel_counter("pswpout") >> 8,
                "least_fast_mib": self.least_fast_mib, "least_swap_mib": self.least_swap_mib}


def oom_victims():
    """The name of each. Prints the kernel's reasons."""
    if not (count := kernel_counter("oom_kill")):
        return []
    log = subprocess.check_output(["dmesg"], text=True, errors="replace")
    print(*re.findall(r".*(?:invoked oom-killer|oom-kill:|Node \d \S+ free:|Node \d active_anon"
                      r"|Free swap|Killed process).*", log), sep="\n")
    names = re.findall(r"Killed process \d+ \((.*?)\)", log)
    return names + ["one that the log has lost"] * (count - len(names))
