"""A WSGI application that starts the module, and uses the first tenth of its catalogue."""
import json
import os

import tierd
from python.programs.common import hot_share, idle_share

catalogue = ["%01000d" % number for number in range(20_000)]
# Each object's address is taken now, since a worker that took it later would be using the object.
used, unused = ([id(item) for item in part[::20]] for part in (catalogue[:2000], catalogue[4000:]))
tierd.start(sample_interval=20, overhead=0.2, qos="background")


def application(_, start_response):
    sum(map(len, catalogue[:2000]))
    start_response("200 OK", [])
    return [json.dumps({"pid": os.getpid(), "hot": hot_share(used), "idle": idle_share(unused),
                        **tierd.stats()}).encode()]
