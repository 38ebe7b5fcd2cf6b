"""Holds large buffers in the ways that programs do, until its input ends."""
import array
import ctypes
import io
import sys

import tierd
from python.support import EAGER

SIZE = 16 << 20


def standard_library():
    stream, text = io.BytesIO(), io.StringIO()
    stream.write(bytes(SIZE))
    text.write("x" * (SIZE // 4))
    text.seek(0)
    text.write("y")
    view = memoryview(bytearray(b"x") * SIZE)[100:200]
    only_local = b"x" * SIZE
    nested = {"a": [(array.array("b", only_local), (ctypes.c_char * SIZE)())]}
    return hold(stream, text, view, nested)


def data_frames():
    import numpy
    import pandas
    frame = pandas.DataFrame(numpy.ones((SIZE // 32, 4)))
    rows = list(numpy.ones(SIZE // 8).reshape(4096, -1))
    only_local = numpy.ones(SIZE // 8)[::2].T
    words = pandas.Series(["%01000d" % number for number in range(SIZE // 1024)], dtype=object)
    return hold(frame, rows, words) or only_local


def hold(*_):
    tierd.start(**EAGER)
    sys.stdin.read()
