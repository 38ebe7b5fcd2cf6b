"""A peer: a loop on memory.reclaim after Senpai's published design."""
import contextlib
import time


class Senpai:
    """Reclaims a step each second, which shrinks as memory pressure nears its limit.

    Senpai's own steps take hours. These are tuned to settle within the minute that tierd gets.
    """

    STEP = 0.05

    def __init__(self, cgroup, pressure_limit=0.005):
        self.cgroup, self.pressure_limit, self.pressure = cgroup, pressure_limit, 0
        self.then, self.stalled = time.monotonic(), cgroup.stalled_seconds()

    def step(self):
        now, stalled = time.monotonic(), self.cgroup.stalled_seconds()
        self.pressure = (self.pressure + (stalled - self.stalled) / (now - self.then)) / 2
        self.then, self.stalled = now, stalled
        share = self.STEP * (1 - self.pressure / self.pressure_limit)
        if share > 0:
            with contextlib.suppress(BlockingIOError):  # the kernel found less than was asked for
                self.cgroup.write("memory.reclaim",
                                  int(share * int(self.cgroup.read("memory.current"))))

    def run(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.step()
            time.sleep(max(0, self.then + 1 - time.monotonic()))
