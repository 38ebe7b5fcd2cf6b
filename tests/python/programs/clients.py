"""Programs that need a server."""
import os

import tierd
from python.programs.common import count_more, until
from python.support import EAGER


def beside_grpc():
    import grpc
    tierd.start(**EAGER)
    with grpc.insecure_channel("unix:" + os.environ["TIERD_SOCKET"]) as channel:
        get_status = channel.unary_unary("/tierd.v1.Tiering/GetStatus")
        until(lambda: b"python 3." in get_status(b"", timeout=60))
        count_more("windows", 2, lambda: get_status(b"", timeout=60))
    tierd.end()


def with_an_unknown_class():
    tierd.start(**EAGER, qos="backgruond")
    until(lambda: "backgruond" in (tierd.stats()["error"] or ""))
    count_more("windows", 1)
    assert not tierd.stats()["registered"]
