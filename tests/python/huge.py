"""Making and splitting one transparent huge page, as khugepaged and the server do."""
import ctypes
import mmap

SIZE = 2 << 20
MADV_COLD, MADV_COLLAPSE = 20, 25


def advise(start, size, advice):
    return ctypes.CDLL(None).madvise(ctypes.c_size_t(start), ctypes.c_size_t(size), advice) == 0


def small_pages():
    """A mapping, and the start of an aligned block of populated small pages within it."""
    memory = mmap.mmap(-1, 2 * SIZE, flags=mmap.MAP_PRIVATE)
    memory.write(b"x" * len(memory))
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    start = address + -address % SIZE
    split(start)
    return memory, start


def collapse(start):
    return advise(start, SIZE, MADV_COLLAPSE)


def split(start):
    assert advise(start, mmap.PAGESIZE, MADV_COLD)
