"""Programs that must run as they would without the module, while it works as hard as it can."""
import array
import collections
import gc
import os
import random
import signal
import sys
import threading
import time
import warnings

import tierd
from harness.sanitizers import RUNTIME
from python.programs.common import count_more, until
from python.support import EAGER


def churn():
    kept = {number: (number, str(number), [number], {number: b"x" * 600}) for number in range(500)}
    assert sum(entry[0] for entry in kept.values()) == 500 * 499 // 2


def throughout(step, markings=5):
    """Repeat the step through several markings and windows. Each start brings a marking."""
    sys.setswitchinterval(1e-4)
    for _ in range(markings):
        tierd.start(sample_interval=1, overhead=1)
        until(lambda: tierd.stats()["markings"], step)
    count_more("windows", 2, step)


def threads():
    stop, failures = threading.Event(), []
    threading.excepthook = failures.append

    def work(chore):
        while not stop.wait(0.001):
            chore()

    chores = [churn, churn, lambda: gc.collect(1), lambda: (gc.freeze(), gc.unfreeze()),
              lambda: (tierd.stats(), tierd.temperatures()), lambda: gc.get_objects(0)]
    workers = [threading.Thread(target=work, args=[chore]) for chore in chores]
    for worker in workers:
        worker.start()
    try:
        throughout(lambda: time.sleep(0.002))
    finally:
        stop.set()
    for worker in workers:
        worker.join()
    assert not failures, failures


def asyncio_tasks():
    import asyncio

    async def square(number):
        await asyncio.sleep(0.001)
        return await asyncio.to_thread(pow, number, 2) if number % 50 == 0 else number * number

    async def gather():
        assert await asyncio.gather(*map(square, range(200))) == [n * n for n in range(200)]

    throughout(lambda: asyncio.run(gather()))


def tuples_from_generators():
    def numbers():
        for number in range(3000):
            if number % 300 == 0:
                time.sleep(0)
            yield (number,)

    def build():
        assert len(tuple(numbers())) == 3000

    throughout(build, markings=15)


def deep_and_cyclic_structures():
    chain, shared, ring = (), (1.5,), []
    for _ in range(100_000):
        chain = (chain,)
    for _ in range(60):
        shared = (shared, shared, shared)
    ring.append({"ring": ring, "chain": chain, "set": set(range(50_000))})
    ring.append([collections.deque(range(50_000)), array.array("d", range(1000)), bytearray(999)])
    ring.append(collections.OrderedDict.fromkeys(range(50_000)))
    ring.append([type("n" + "é" * (number % 50) + str(number), (), {})() for number in range(1500)])
    for _ in range(3):
        gc.collect()

    def change():
        ring[2].pop(next(iter(ring[2])))
        ring[2][random.random()] = ring
        ring[3].sort(key=lambda _: random.random())

    throughout(change, markings=3)


def finalisers_that_wait_or_stop_it():
    class Cycle:
        def __init__(self, last_words):
            self.last_words, self.me = last_words, self

        def __del__(self):
            self.last_words()

    def collect():
        Cycle(lambda: time.sleep(0.002))
        gc.collect(1)
        time.sleep(0.002)

    throughout(collect)
    Cycle(tierd.end)
    gc.collect()
    assert not tierd.stats()["started"]


def resized_mappings():
    import mmap
    memory, buffer = mmap.mmap(-1, 4 << 20, mmap.MAP_PRIVATE), bytearray(b"x" * (4 << 20))
    memory.write(buffer)

    def resize():
        for size in (5 << 20, 4 << 20):
            memory.resize(size)
            buffer[4 << 20:] = bytes(size - (4 << 20))
        assert set(memory[random.randrange(9) * 4096::9 * 4096]) == {ord("x")}

    throughout(resize, markings=1)
    count_more("windows", 15, resize)
    assert buffer == memory[:]


def repeated_start_and_end():
    def resources():
        return [len(os.listdir(f"/proc/self/{name}")) for name in ("fd", "task")]

    # ThreadSanitizer starts a thread of its own with the process's first.
    threading.Thread().start()
    until(lambda: resources()[1] == 1 + (RUNTIME == "libtsan.so"))
    before = resources()
    for round_number in range(31):
        tierd.start(sample_interval=1, overhead=1)
        time.sleep(round_number % 10 * 0.002)
        if round_number % 3:
            tierd.end()
            tierd.end()
    count_more("windows", 1)
    tierd.end()
    assert resources() == before
    assert not any(type(found).__name__ == "bookmark" for found in gc.get_objects())


def signals():
    received, on_segv = [], signal.getsignal(signal.SIGSEGV)
    signal.signal(signal.SIGALRM, lambda *_: received.append(tierd.stats()["started"]))
    signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
    throughout(churn)
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert received and signal.getsignal(signal.SIGSEGV) == on_segv


def windows_in_a_child(_):
    count_more("windows", 1, churn)
    return os.getpid()


def forks():
    tierd.start()
    os.register_at_fork(after_in_parent=lambda: [str(number) for number in range(5)])

    def fork():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if (child := os.fork()) == 0:
                os.closerange(3, 100)
                os._exit(windows_in_a_child(None) != os.getpid())
        assert os.waitpid(child, 0)[1] == 0
        # ThreadSanitizer has a thread of its own, which Python warns of.
        assert not caught or "libtsan" in os.environ.get("LD_PRELOAD", ""), caught[0].message

    throughout(fork, markings=2)


def multiprocessing_pools():
    tierd.start(**EAGER)
    import multiprocessing
    for method in ("fork", "spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            assert pool.apply(windows_in_a_child, [None]) != os.getpid()
    count_more("windows", 1)
    tierd.end()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert not pool.apply(tierd.stats)["started"]


def exit_without_end():
    def spin():
        while True:
            churn()

    tierd.start(sample_interval=1, overhead=1)
    threading.Thread(target=spin, daemon=True).start()
    until(lambda: tierd.stats()["markings"])


def cpython_tests(name):
    import unittest
    # A shell's background job ignores SIGINT, and some of these would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tierd.start(sample_interval=5, overhead=0.1)
    count_more("windows", 1)
    result = unittest.main(f"test.test_{name}", argv=["test"], exit=False).result
    assert result.wasSuccessful() and result.testsRun > 30 and tierd.stats()["active"]
