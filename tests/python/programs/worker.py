"""worker WORKLOAD MIB: builds a workload, then obeys JSON orders, which are Worker's methods."""
import ctypes
import gc
import itertools
import json
import select
import sys
import time
from pathlib import Path

from python import truth, workloads

MADV_PAGEOUT = 21


def nodes_of(addresses):
    nodes = (ctypes.c_int * len(addresses))()
    assert ctypes.CDLL("libnuma.so.1").move_pages(
        0, ctypes.c_ulong(len(addresses)), (ctypes.c_size_t * len(addresses))(*addresses), None,
        nodes, 0) == 0
    return list(nodes)


class Worker:
    def __init__(self, name, mib):
        self.requests = workloads.WORKLOADS[name](mib)
        self.cycle = itertools.cycle(self.requests)
        self.busy = False
        self.placements = []

    def step(self):
        next(self.cycle)()

    def keep_busy(self):
        """Serve requests between orders from now on."""
        self.busy = True

    def start(self, **options):
        import tierd
        tierd.start(**options)

    def module(self, call):
        import tierd
        return (getattr(tierd, call, None) or getattr(tierd._native, call))()

    def serve(self, requests=None, seconds=0):
        """The run time is that of a program with a core to itself: waits for the CPU are left out,
        and waits for the GIL or a kernel lock are not."""
        def clocks():
            queued_ns = int(Path("/proc/thread-self/schedstat").read_text().split()[1])
            return time.monotonic() - queued_ns / 1e9, time.process_time() - time.thread_time()

        before, deadline, served = clocks(), time.thread_time() + seconds, 0
        while served < (requests or len(self.requests)) or time.thread_time() < deadline:
            self.step()
            served += 1
        run_time, other_threads = (now - then for now, then in zip(clocks(), before))
        return {"requests": served, "run_time": run_time, "other_threads": other_threads}

    def touched_pages(self, count, seconds):
        return self.which_are_touched(truth.sample_pages(count), seconds)

    def touched_again(self, pages, seconds):
        # Freed pages must be left out, or the probe's own mapping might be protected.
        wanted = set(pages)
        return self.which_are_touched([page for page in truth.resident_pages() if page in wanted],
                                      seconds)

    def which_are_touched(self, pages, seconds):
        """Whether a whole cycle of requests touches each page.

        A full collection is no use of the heap, so none is allowed.
        """
        gc.set_threshold(*gc.get_threshold()[:2], 1 << 30)
        delays = truth.first_touches(pages, lambda: self.serve(seconds=seconds))
        return [(page, delay is not None) for page, delay in delays.items()]

    def touch_rates(self, pages, trials, seconds):
        """Touches a second, from the time to the first one in each of several trials."""
        touches, waited = dict.fromkeys(pages, 0), dict.fromkeys(pages, 1e-4)
        for _ in range(trials):
            began = time.thread_time()
            delays = truth.first_touches(sorted(touches), lambda: truth.repeat(self.step, seconds))
            for page, delay in delays.items():
                touches[page] += delay is not None
                waited[page] += time.thread_time() - began if delay is None else delay
        return [touches[page] / waited[page] for page in pages]

    def page_out(self):
        madvise = ctypes.CDLL(None).madvise
        for page in truth.sample_pages(1 << 30):
            madvise(ctypes.c_size_t(page), ctypes.c_size_t(truth.PAGE), MADV_PAGEOUT)

    def note_placement(self):
        """Remembers where a sample of the pages lie now, for visits_on()."""
        pages = list(self.placements[0]) if self.placements else truth.sample_pages(2000)
        self.placements.append(dict(zip(pages, nodes_of(pages))))

    def visits_on(self, node, seconds):
        """The share of page visits that a node would serve, over the placements that were noted.

        A visit is a page being touched during one short stretch of requests.
        """
        placements, self.placements = self.placements, []
        pages, visits, deadline = list(placements[0]), [], time.monotonic() + seconds
        stretch, served = max(len(self.requests) // 8, 1), 0
        while served < len(self.requests) or time.monotonic() < deadline:
            pages = sorted(set(pages).intersection(truth.resident_pages()))
            delays = truth.first_touches(pages, lambda: self.serve(requests=stretch))
            visits += [page for page, delay in delays.items() if delay is not None]
            served += stretch
        nodes = [placed[page] for placed in placements for page in visits if placed[page] >= 0]
        return nodes.count(node) / len(nodes)

    def hot_records_on(self, node):
        """For the records workload: the share of the objects in use on a node, by move_pages."""
        records = [request.args[0][number] for request in self.requests
                   for number in request.args[1][::7]]
        addresses = [id(part) for record in records
                     for part in (record, record.name, record.score, record.tags, *record.tags)]
        return nodes_of(addresses).count(node) / len(addresses)


def main():
    worker = Worker(sys.argv[1], int(sys.argv[2]))
    while True:
        while worker.busy and not select.select([sys.stdin], [], [], 0)[0]:
            worker.step()
        if not (line := sys.stdin.readline()):
            return
        order, arguments = json.loads(line)
        print(json.dumps(getattr(worker, order)(**arguments)), flush=True)


if __name__ == "__main__":
    main()
