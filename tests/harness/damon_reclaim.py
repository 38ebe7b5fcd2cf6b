"""A peer: the kernel's DAMON_RECLAIM, which Debian's 6.12 has."""
import re
from pathlib import Path

from harness import MIB
from harness.guest import write_setting

SECOND = 1_000_000


def start_damon_reclaim():
    """Its defaults wait two minutes, and then only on a host that is short of memory. As its manual
    suggests for reclaiming at all times, the watermarks are lifted. So are the quotas, and the
    regions are made finer, so that it can settle within a minute.
    """
    ends = re.findall(r"^\w+-(\w+) : System RAM", Path("/proc/iomem").read_text(), re.MULTILINE)
    for name, value in dict(
            monitor_region_start=MIB, monitor_region_end=int(ends[-1], 16) + 1,
            min_nr_regions=100, max_nr_regions=2000, sample_interval=SECOND // 20,
            aggr_interval=SECOND, min_age=10 * SECOND, quota_ms=0, quota_sz=0, wmarks_low=0,
            wmarks_high=1000, wmarks_mid=1000, wmarks_interval=SECOND, enabled="Y").items():
        write_setting(f"/sys/module/damon_reclaim/parameters/{name}", value)
