"""Which of this process's pages are really touched, by page_truth.c."""
import bisect
import ctypes
import random
import time
from array import array

from harness import BUILD

PAGE = 4096


def resident_pages():
    libc = ctypes.CDLL(None)
    with open("/proc/self/maps") as maps:
        mappings = [line.split() for line in maps]
    for fields in mappings:
        if fields[1] == "rw-p" and fields[5:] in ([], ["[heap]"]):
            start, end = (int(address, 16) for address in fields[0].split("-"))
            resident = ctypes.create_string_buffer((end - start) // PAGE)
            libc.mincore(ctypes.c_size_t(start), ctypes.c_size_t(end - start), resident)
            yield from (start + i * PAGE for i, bit in enumerate(resident.raw) if bit & 1)


def sample_pages(count):
    """Each protected page is a mapping of its own, so a large heap can only be sampled."""
    pages = array("L", resident_pages())
    return sorted(pages[i] for i in random.sample(range(len(pages)), min(count, len(pages))))


def first_touches(pages, run):
    """Map each page to the seconds until run() first touched it, or None."""
    library = ctypes.PyDLL(str(BUILD / "tests" / "page_truth.so"))
    addresses, seconds = (ctypes.c_size_t * len(pages))(*pages), (ctypes.c_double * len(pages))()
    end = library.truth_end
    assert library.truth_begin(addresses, ctypes.c_size_t(len(pages))) == 0
    try:
        run()
    finally:
        end(seconds)
    return {page: None if delay == -1 else max(delay, 0)
            for page, delay in zip(pages, seconds) if delay != -2}


def repeat(step, seconds, at_least=1):
    deadline = time.thread_time() + seconds
    while at_least > 0 or time.thread_time() < deadline:
        step()
        at_least -= 1


def value_at(ranges, address, default=None):
    """Look an address up in sorted (start, end, value) ranges."""
    index = bisect.bisect_right(ranges, address, key=lambda entry: entry[0]) - 1
    return ranges[index][2] if index >= 0 and address < ranges[index][1] else default


def recall_and_precision(found, touched):
    hits = len(found & touched)
    return hits / max(len(touched), 1), hits / max(len(found), 1)
