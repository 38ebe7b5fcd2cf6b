"""Programs that know which of their memory they use, and check what the module finds."""
import ctypes
import gc
import mmap
import time

import tierd
from python import huge, truth, workloads
from python.programs.common import count_more, hot_share, idle_share, share, until
from python.support import EAGER


class Heap:
    """Records in seven parts."""

    def __init__(self, mib=30):
        self.records = workloads.make_records(mib)
        size = len(self.records) // 7
        self.parts = [range(part * size, (part + 1) * size) for part in range(7)]
        self.addresses = [[id(self.records[number]) for number in part[500:-500:50]]
                          for part in self.parts]

    def user(self, part):
        return lambda: workloads.use_records(self.records, self.parts[part])

    def is_found(self, part):
        others = [address for other in self.addresses if other is not self.addresses[part]
                  for address in other]
        return hot_share(self.addresses[part]) > 0.95 and idle_share(others) > 0.95

    def await_finding(self, part, step=None):
        step = step or self.user(part)
        until(lambda: self.is_found(part), lambda: count_more("windows", 1, step))


def sees_writes():
    sources = tierd.stats()["sources"]
    return "in use" in (sources["userfaultfd"], sources["soft-dirty"])


def agrees_with_page_protection():
    # Large enough that the megabyte or two which watching itself touches does not count.
    requests = workloads.records(160, run=300)

    def serve():
        for request in requests:
            request()

    with tierd.start(sample_interval=40, overhead=1):
        count_more("windows", 3, serve)
        ranges = tierd.temperatures()
    delays = truth.first_touches(truth.sample_pages(5000), serve)
    found = {page for page in delays if truth.value_at(ranges, page, -1) >= 50}
    touched = {page for page, delay in delays.items() if delay is not None}
    recall, precision = truth.recall_and_precision(found, touched)
    assert len(touched) < len(delays) / 3 and recall > 0.9 and precision > 0.85, (recall, precision)


def follows_a_moving_hot_set():
    heap = Heap()
    tierd.start(**EAGER)
    heap.await_finding(1)
    heap.await_finding(5)


def finds_a_loop_that_outlasts_a_window():
    heap, found_in_a_row = Heap(), 0
    used = [address for part in heap.addresses[:3] for address in part]
    tierd.start(sample_interval=20, overhead=1)
    for _ in range(60):
        count_more("windows", 1, lambda: heap.user(tierd.stats()["windows"] % 3)())
        found = hot_share(used) > 0.95 and idle_share(heap.addresses[5]) > 0.95
        found_in_a_row = found_in_a_row + 1 if found else 0
        if found_in_a_row == 6:
            return
    raise AssertionError(tierd.stats())


def waits_for_a_slow_loop_over_a_large_heap():
    buffer = bytearray(b"x") * (256 << 20)
    start = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    pages = range(start, start + len(buffer), 4096)
    used, lap_seconds = len(pages) // 2, 5  # two and a half windows
    reached = 0

    def keep_pace():
        nonlocal reached
        while reached < (time.monotonic() - began) / lap_seconds * used:
            buffer[reached % used * 4096]
            reached += 1

    began = time.monotonic()
    tierd.start(sample_interval=250, overhead=1)
    count_more("windows", 1, keep_pace)
    assert hot_share(pages[:used:16]) > 0.9
    assert hot_share(pages[used::16]) < 0.1


def finds_memory_that_is_only_read():
    import numpy
    arrays = [numpy.ones(1 << 20) for _ in range(2)]
    blobs = [b"x" * (4 << 20) for _ in range(2)]
    used, unused = ([start + offset for start in (array.ctypes.data + (2 << 20), id(blob))
                     for offset in range(1 << 20, 3 << 20, 4096)]
                    for array, blob in zip(arrays, blobs))
    tierd.start(**EAGER)
    until(lambda: hot_share(used) > 0.95 and idle_share(unused) > 0.95,
          lambda: count_more("windows", 1, lambda: (arrays[0].sum(), blobs[0].count(b"y"))))


def remembers_the_pages_of_a_block_that_becomes_huge():
    memory, start = huge.small_pages()
    pages = range(start, start + huge.SIZE, truth.PAGE)
    used, unused = pages[:64], pages[64:]

    def reader(some):
        def read():
            for page in some:
                ctypes.string_at(page, 1)
            time.sleep(0.001)
        return read

    def stays_found():
        for _ in range(6):
            count_more("windows", 1, reader(used))
            assert hot_share(used) > 0.95 and idle_share(unused) > 0.95

    tierd.start(**EAGER)
    until(lambda: hot_share(used) > 0.95 and idle_share(unused) > 0.95, reader(used))
    assert huge.collapse(start)
    stays_found()
    huge.split(start)
    stays_found()
    until(lambda: hot_share(unused) > 0.95, reader(pages))
    memory.close()


def ignores_full_collections():
    heap = Heap()
    tierd.start(**EAGER)
    heap.await_finding(2)
    for _ in range(3):
        gc.collect()
        for _ in range(2):
            count_more("windows", 1, heap.user(2))
            assert hot_share(heap.addresses[4]) < 0.05


def withdraws_what_a_collection_keeps_it_from_checking():
    heap = Heap()
    tierd.start(**EAGER)
    heap.await_finding(2)
    until(lambda: share(heap.addresses[4], -1, -1) > 0.95, gc.collect)
    heap.await_finding(2)


def finds_the_hot_set_between_frequent_collections():
    heap, due = Heap(10), [0]

    def step():
        heap.user(2)()
        if time.monotonic() > due[0]:
            gc.collect()
            due[0] = time.monotonic() + 0.5

    tierd.start(sample_interval=200, overhead=1)
    until(lambda: hot_share(heap.addresses[2]) > 0.95 and share(heap.addresses[4], 1, 49) > 0.95
          and "freeze" in " ".join(tierd.stats()["warnings"]), step)


def finds_buffers_amid_constant_collections():
    used, unused = (bytearray(b"x") * (40 << 20) for _ in range(2))
    used_pages, unused_pages = (
        [ctypes.addressof(ctypes.c_char.from_buffer(buffer, offset))
         for offset in range(0, len(buffer), 1 << 16)] for buffer in (used, unused))
    tierd.start(sample_interval=50, overhead=1)
    until(lambda: hot_share(used_pages) > 0.95 and idle_share(unused_pages) > 0.95,
          lambda: (used[::4096], gc.collect()))


def sees_through_collections_of_a_frozen_heap():
    with tierd.start(**EAGER, freeze=True):
        heap = Heap()
        until(lambda: gc.get_freeze_count() > 1.5 * len(heap.records))
        gc.freeze()
        heap.await_finding(3, lambda: (heap.user(3)(), gc.collect()))
    assert gc.get_freeze_count() == 0


def never_calls_unwritten_memory_cold():
    heap = Heap(10)
    tierd.start(**EAGER, sources=["userfaultfd", "soft-dirty", "faults"])
    count_more("windows", 8, heap.user(0))
    stats = tierd.stats()
    assert stats["cold_bytes"] == 0 and share(heap.addresses[5], -1, -1) == 1
    assert (stats["hot_bytes"] > 0) == sees_writes()


def ranks_by_activity():
    heap = Heap(60)
    busiest, next_visit = heap.parts[0][:6000], [0]

    def step():
        workloads.use_records(heap.records, busiest)
        if time.monotonic() > next_visit[0]:
            heap.user(4)()
            next_visit[0] = time.monotonic() + 0.15

    def median(addresses):
        ranges = tierd.temperatures()
        return sorted(truth.value_at(ranges, address, -1)
                      for address in addresses)[len(addresses) // 2]

    tierd.start(sample_interval=30, overhead=1, policy="mtp")
    count_more("windows", 1, step)
    if not sees_writes():
        return print("no source of writes")
    often = [id(heap.records[number]) for number in busiest[::50]]
    until(lambda: median(often) > median(heap.addresses[4]) >= 50 > median(heap.addresses[6]),
          lambda: count_more("windows", 1, step))


def leaves_mappings_as_they_were():
    def describe(memory):
        start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        with open("/proc/self/smaps") as smaps:
            records = smaps.read().split("VmFlags:")
        for text, rest in zip(records, records[1:]):
            heading = next(line for line in text.splitlines() if "-" in line.partition(" ")[0])
            low, high = (int(address, 16) for address in heading.split()[0].split("-"))
            if low <= start < high:
                return high >= start + len(memory), set(rest.partition("\n")[0].split())

    plain, advised = (mmap.mmap(-1, 8 << 20, mmap.MAP_PRIVATE) for _ in range(2))
    advised.madvise(mmap.MADV_RANDOM)
    for memory in (plain, advised):
        memory.write(bytes(len(memory)))
    before = [describe(plain), describe(advised)]
    with tierd.start(**EAGER):
        count_more("windows", 4, lambda: (plain[::3 * 4096], advised[::3 * 4096]))
        assert "dd" not in describe(plain)[1], "would be left out of core dumps"
    assert [describe(plain), describe(advised)] == before


def passes_over_a_vast_reservation():
    no_reserve, heap = 0x4000, Heap(10)
    try:
        reserved = mmap.mmap(-1, 8 << 40, mmap.MAP_PRIVATE | no_reserve)
    except OSError:
        return print("cannot reserve")
    reserved[0] = 1
    tierd.start(**EAGER)
    heap.await_finding(1)
    assert share([ctypes.addressof(ctypes.c_char.from_buffer(reserved))], -1, -1) == 1


def leaves_writes_alone_unless_asked():
    heap = Heap(10)
    tierd.start(**EAGER)
    heap.await_finding(1)
    stats = tierd.stats()
    assert stats["samples"] == 0 and stats["sources"]["faults"] == "not needed", stats
    assert max(temperature for _, _, temperature in tierd.temperatures()) == 50


def sleeps_without_pressure():
    with tierd.start(None, 1, 1):
        until(lambda: tierd.stats()["warnings"])
        time.sleep(0.3)
        stats = tierd.stats()
    assert stats["started"] and not stats["active"] and "mem_pressure" in stats["warnings"][0]
    assert stats["markings"] == stats["windows"] == 0
    assert set(stats["sources"].values()) == {"not tried yet"}
    with tierd.start(None, 1 << 60, 1):
        count_more("windows", 1)


def marks_again_only_when_the_heap_changes():
    heap = Heap(10)
    tierd.start(**EAGER)
    count_more("windows", 3)
    before = tierd.stats()
    count_more("windows", 5)
    assert tierd.stats()["markings"] == before["markings"]
    more = workloads.make_records(30)
    until(lambda: tierd.stats()["objects"] > before["objects"] + 4 * len(more))
    assert tierd.stats()["objects"] < before["objects"] + 8 * len(more) + len(heap.records)
