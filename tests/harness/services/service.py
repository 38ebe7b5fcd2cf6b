"""What the services have in common: their data, their client, and how they are judged."""
import hashlib
import inspect
import itertools
import os
import pickle
import random
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

from harness import disk, wait_for
from harness.cgroup import Cgroup
from harness.disk import DATA

VALUE_BYTES = 1000
NOBODY = 65534
REQUESTS, COLD_REQUESTS = 20_000, 500


def value(key):
    """Printable, and a third random, so that zram shrinks it about 2.5 times."""
    return (hashlib.shake_128(b"%d" % key).hexdigest(165).encode()
            + b"state=open;" * 61)[:VALUE_BYTES]


def connect(path):
    connection = socket.socket(socket.AF_UNIX)
    wait_for(lambda: connection.connect_ex(str(path)) == 0, f"a service at {path}", 120)
    return connection


class Service:
    """A context manager, inside which the service is under load.

    It holds `keys` values, and one client outside its cgroup reads the first `hot_keys` of them as
    fast as it can. The client checks every reply, and on leaving also a sample of the cold values.
    A subclass gives these attributes, and prepare(), request() and start().
    """

    name: str
    keys: int
    hot_keys: int
    cold_bytes: int  # the data that the load never asks for
    reply_end: bytes
    batch = 20  # keys in a request
    hot_sets = (0,)  # the first key of each; `hot_set` says which is read
    value = staticmethod(value)

    @classmethod
    def prepare(cls, folder):
        """On the host: write the files that the guest will find under DATA."""

    @classmethod
    def request(cls, keys):
        """What to send for a reply that holds at least the first key's value."""
        raise NotImplementedError

    @classmethod
    def pick_connection(cls, chance, hot):
        return 0

    @classmethod
    def cumulative_weights(cls):
        """Of the hot keys; None if they are read evenly."""

    def start(self):
        """Start the service, bring its data into memory, and return the connections to it."""
        raise NotImplementedError

    def midway(self):
        """What happens to it half-way through a benchmark."""

    @classmethod
    def cache_key(cls):
        """All that the disk's contents depend on."""
        return Path(__file__).read_bytes() + Path(inspect.getfile(cls)).read_bytes()

    @classmethod
    def write_requests(cls, path):
        """On the host, because Python is slow in the guest."""
        chance = random.Random(1)

        def requests(count, population, hot):
            weights = cls.cumulative_weights() if hot else None
            for _ in range(count):
                keys = chance.choices(population, cum_weights=weights, k=cls.batch)
                yield (cls.pick_connection(chance, hot), cls.request(keys),
                       cls.value(keys[0])[:32 if hot else None])

        path.write_bytes(pickle.dumps([
            [list(requests(REQUESTS, range(first, first + cls.hot_keys), True))
             for first in cls.hot_sets],
            list(requests(COLD_REQUESTS, range(cls.hot_keys % cls.keys, cls.keys), False))]))

    @classmethod
    def disk(cls):
        """For call()."""
        def fill(folder):
            cls.prepare(folder)
            cls.write_requests(folder / "requests")

        return disk.image(cls.name, fill, cls.cache_key())

    def __init__(self, cgroup=None):
        self.cgroup = cgroup or Cgroup("/service")
        self.connections, self.answered, self.hot_set = [], 0, 0
        self._stopping, self._failure = threading.Event(), None

    def spawn(self, *command, **options):
        options.setdefault("stdout", sys.stderr)
        return subprocess.Popen([*self.cgroup.prefix, *command], cwd=DATA, **options)

    def spawn_connected(self, *command):
        """For a program that serves its standard input and output."""
        ours, theirs = socket.socketpair()
        with theirs:
            self.spawn(*command, stdin=theirs, stdout=theirs)
        return ours

    def ask(self, connection, request):
        connection.sendall(request)
        reply = b""
        while not reply.endswith(self.reply_end):
            received = connection.recv(1 << 16)
            assert received, f"{self.name} hung up after {reply[-200:]}"
            reply += received
        return reply

    def progress(self):
        """The client's CPU time. Its work for a request is fixed, so over a while this measures
        throughput without the noise of the host's own speed.
        """
        return time.clock_gettime(time.pthread_getcpuclockid(self._client.ident))

    def _replay(self, requests):
        for index, request, expected in requests:
            reply = self.ask(self.connections[index], request)
            assert expected in reply, f"{self.name} answered {request[:80]} with {reply[:200]}"
            self.answered += 1

    def _keep_busy(self, hot_sets):
        try:
            self._replay(itertools.takewhile(
                lambda _: not self._stopping.is_set(),
                (choices[self.hot_set] for choices in itertools.cycle(zip(*hot_sets)))))
        except (AssertionError, OSError) as failure:
            self._failure = failure

    def __enter__(self):
        hot, self._cold = pickle.loads((DATA / "requests").read_bytes())
        self.connections = self.start()
        self._client = threading.Thread(target=self._keep_busy, args=[hot], daemon=True)
        self._client.start()
        wait_for(lambda: self.answered >= 1000 or self._failure, "the load to warm up", 120, 0.5)
        assert not self._failure, self._failure
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        self._client.join(60)
        assert not self._failure, self._failure
        if not failure:
            self._replay(self._cold)


def drop_cache(folder):
    """For a service that has read its files once and keeps a copy."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with open(path) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
