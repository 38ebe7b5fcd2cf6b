"""A process whose memory is a memfd, as a virtual machine's is."""
from harness import MIB, disk
from harness.services.service import Service
from harness.sharer import Sharer


class Memfd(Service):
    """Our own program, which is its own load and checks its own contents."""

    name, mib, hot_mib = "memfd", 320, 32
    cold_bytes = (mib - hot_mib) * MIB

    @classmethod
    def disk(cls):
        return disk.image()

    def hot_share_on_fast_node(self):
        return self.sharer.hot_share("fast")

    def __enter__(self):
        self.sharer = Sharer(self.cgroup.prefix, kind="memfd", mib=self.mib, hot=self.hot_mib)
        return self

    def __exit__(self, *outcome):
        self.sharer.__exit__(*outcome)
