"""A shim without libtier: sends reports of the largest size that the server takes, without end."""
import ctypes
import itertools
import mmap
import sys

import grpc

from harness import MIB
from harness.stock_client import StockClient

PAGES = 1 << 17


def main(socket):
    memory = mmap.mmap(-1, PAGES * 4096, mmap.MAP_PRIVATE)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    client = StockClient(None, grpc.insecure_channel(f"unix:{socket}"))
    message = client.factory.GetPrototype(client.pool.FindMessageTypeByName("tierd.v1.ShimMessage"))
    # Single pages, far from in order, so that none joins the one before it.
    ranges = [{"start": start + number * 7919 % PAGES * 4096, "length": 4096,
               "temperature": 1 + number % 100} for number in range(PAGES)]
    each = message(report={"ranges": ranges}).ByteSize() / PAGES
    report = message(report={"ranges": ranges[:int(MIB / each) - 1]}).SerializeToString()
    messages = itertools.chain([message(registration={}).SerializeToString()],
                               itertools.repeat(report))
    decisions = client.channel.stream_stream("/tierd.v1.Shim/Attach")(messages)
    next(decisions)
    print(len(report), flush=True)
    for _ in decisions:
        pass


if __name__ == "__main__":
    main(sys.argv[1])
