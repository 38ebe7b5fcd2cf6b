"""Programs that load a heap and then fork."""
import array
import ctypes
import gc
import os
import time
import traceback
from pathlib import Path

import tierd
from python import workloads
from python.programs.common import count_more, hot_share, idle_share, share, until
from python.programs.worker import nodes_of
from python.support import EAGER


def in_child(function, fork=os.fork):
    if (child := fork()) == 0:
        try:
            function()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0


def pages_of(blob):
    return range(id(blob) + (2 << 20), id(blob) + len(blob) - (2 << 20), 1 << 14)


def reads_of_shared_pages_are_each_process_s_own():
    first, second = (b"x" * (16 << 20) for _ in range(2))

    def finds(used, unused):
        until(lambda: hot_share(pages_of(used)) > 0.95 and idle_share(pages_of(unused)) > 0.95,
              lambda: used.count(b"y"))

    def child():
        finds(second, first)
        finds(first, second)

    reader, writer = os.pipe()
    if os.fork() == 0:
        os.close(writer)
        os._exit(len(os.read(reader, 1)))
    tierd.start(**EAGER)
    finds(first, second)
    in_child(child)


def only_what_nobody_reads_is_demoted():
    """With a server and a slow node, and no assignment but the module's own."""
    ours, theirs, unused = (b"x" * (16 << 20) for _ in range(3))

    def slow_share(blob):
        return nodes_of(pages_of(blob)).count(1) / len(pages_of(blob))

    tierd.start(sample_interval=200, overhead=0.2)
    parent = os.getpid()
    if os.fork() == 0:
        os.closerange(1, 3)
        while os.getppid() == parent:
            theirs.count(b"y")
        os._exit(0)
    until(lambda: slow_share(unused) > 0.9, lambda: ours.count(b"y"))
    assert slow_share(ours) < 0.05 and slow_share(theirs) < 0.05
    with open("/proc/self/smaps_rollup") as totals:
        assert int(totals.read().partition("Shared_Dirty:")[2].split()[0]) >= 48 << 10


def what_cools_while_the_rest_leaves_is_swapped_too():
    """With a server, swap and a cgroup. The second blob turns idle as the first is reclaimed."""
    first, second = (b"x" * (24 << 20) for _ in range(2))

    def swapped_share(blob):
        with open("/proc/self/pagemap", "rb", buffering=0) as pagemap:
            return sum(os.pread(pagemap.fileno(), 8, page // 4096 * 8)[7] >> 6 & 1
                       for page in pages_of(blob)) / len(pages_of(blob))

    def read_second():
        second.count(b"y")
        time.sleep(0.1)

    tierd.start(sample_interval=50, overhead=1)
    parent = os.getpid()
    if os.fork() == 0:
        os.closerange(1, 3)
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)
    until(lambda: swapped_share(first) > 0.3, read_second)
    until(lambda: min(map(swapped_share, (first, second))) > 0.7, lambda: time.sleep(0.5))


def forks_two_that_wait_for_their_input_to_end():
    tierd.start()
    os.fork() and os.fork()
    os.read(0, 1)


def a_worker_that_changes_user_says_what_it_cannot_know():
    used, unused = (b"x" * (16 << 20) for _ in range(2))

    def child():
        os.setuid(65534)
        used.count(b"y")
        until(lambda: share(pages_of(used), -1, -1) == 1 and idle_share(pages_of(unused)) > 0.95
              and "clear_refs" in " ".join(tierd.stats()["warnings"]))

    tierd.start(**EAGER)
    in_child(child)


def counting_objects_copies_no_page():
    gc.disable()
    heap = [workloads.make_records(60), [array.array("d", range(30)) for _ in range(50_000)]]
    pages = sorted({id(item) // 4096 for part in heap for item in part[2000:-2000]})

    def count_copies():
        with open("/proc/self/pagemap", "rb", buffering=0) as pagemap:
            return sum(os.pread(pagemap.fileno(), 8, 8 * page)[7] & 1 for page in pages)

    def child():
        before = count_copies()
        tierd.start(**EAGER)
        until(lambda: tierd.stats()["markings"])
        count_more("windows", 2)
        assert tierd.stats()["objects"] > 4 * len(heap[0])
        assert count_copies() - before <= 2, (before, count_copies())

    in_child(child)


def forks_from_c():
    """As uWSGI forks: with the GIL or without, and with none of Python's hooks."""
    heap = workloads.make_records(10)

    def child():
        count_more("windows", 1, lambda: workloads.use_records(heap, range(100)))

    for attempt in range(6):
        tierd.start(sample_interval=1, overhead=1)
        # So that the forks fall at different points of a marking.
        until_ns = time.monotonic_ns() + attempt * 3_000_000
        while time.monotonic_ns() < until_ns:
            pass
        in_child(child, (ctypes.PyDLL if attempt % 2 else ctypes.CDLL)(None).fork)
    child()


def pages_are_sampled_while_c_keeps_the_gil():
    import mmap  # noqa: F401 (with it, the module asks for the GIL to read the bits too)
    tierd.start(**EAGER)
    count_more("windows", 1)

    def windows_while_it_is_kept():
        before = tierd.stats()["windows"]
        ctypes.PyDLL(None).sleep(2)
        return tierd.stats()["windows"] - before

    until(lambda: windows_while_it_is_kept() >= 3)


def thread_names():
    return {path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")}


def runs_in_a_subinterpreter():
    import _testcapi
    assert _testcapi.run_in_subinterp("""if True:
        import time, tierd
        tierd.start(sample_interval=10, overhead=1)
        while not tierd.stats()["windows"]:
            time.sleep(0.01)
        assert "main interpreter" in " ".join(tierd.stats()["warnings"])""") == 0
    assert "tierd" not in thread_names()
