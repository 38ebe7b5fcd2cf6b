import time

import tierd
from python import truth


def until(condition, step=lambda: time.sleep(0.01), seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, tierd.stats()
        step()


def count_more(name, more, step=lambda: time.sleep(0.01)):
    """Repeat the step until one of the statistics has risen by so much."""
    goal = tierd.stats()[name] + more
    until(lambda: tierd.stats()[name] >= goal, step)


def share(addresses, low, high):
    """Of the addresses, those whose temperature is in a range. Unknown is -1."""
    ranges = tierd.temperatures()
    return sum(low <= truth.value_at(ranges, address, -1) <= high
               for address in addresses) / len(addresses)


def hot_share(addresses):
    return share(addresses, 50, 100)


def idle_share(addresses):
    return share(addresses, 0, 0)
