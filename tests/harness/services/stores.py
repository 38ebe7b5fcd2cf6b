"""Key-value stores, whose memory is private."""
import itertools
import os
import pickle
import random
import shutil
import struct
from pathlib import Path

from harness import unpacked
from harness.disk import DATA
from harness.services.service import VALUE_BYTES, Service, connect, value


def send_contents(connection):
    """The file is read outside the service's cgroup, so its cache is not the service's."""
    with open(DATA / "contents", "rb") as file:
        connection.sendfile(file)


class OneRedis(Service):
    """One redis-server. The tenth of the keys that was stored first is read."""

    name, keys, hot_keys, reply_end = "redis", 160_000, 16_000, b"+PONG\r\n"
    cold_bytes = (keys - hot_keys) * VALUE_BYTES
    servers, options = 1, ()

    @classmethod
    def prepare(cls, folder):
        with open(folder / "contents", "wb") as file:
            file.write(b"CLIENT REPLY OFF\r\n")
            file.writelines(b"*3\r\n$3\r\nSET\r\n$7\r\n%07d\r\n$%d\r\n%s\r\n"
                            % (key, VALUE_BYTES, value(key)) for key in range(cls.keys))

    @classmethod
    def request(cls, keys):
        return b"MGET %s\r\nPING\r\n" % b" ".join(b"%07d" % key for key in keys)

    def start(self):
        # redis-tools has the server's binary without its service; the name selects the role.
        (program := Path("/run/redis-server")).symlink_to(shutil.which("redis-check-rdb"))
        connections = []
        for number in range(self.servers):
            path = f"/run/redis{number}.sock"
            self.pid = self.spawn(program, "--port", "0", "--unixsocket", path, "--save", "",
                                  "--logfile", "/dev/null", *self.options).pid
            connections.append(connection := connect(path))
            send_contents(connection)
            self.ask(connection, b"CLIENT REPLY ON\r\nPING\r\n")
        return connections


class ShiftingRedis(OneRedis):
    """Half-way through, another tenth of the keys is read instead."""

    name, hot_sets = "redis-shift", (0, OneRedis.keys // 2)

    def midway(self):
        self.hot_set = 1


class SavingRedis(OneRedis):
    """Half-way through, it forks a child that reads every key and writes it to the disk."""

    name, options = "redis-save", ("--rdbcompression", "no", "--rdbchecksum", "no")

    def midway(self):
        with connect("/run/redis0.sock") as connection:
            assert b"started" in self.ask(connection, b"BGSAVE\r\nPING\r\n")

    def has_saved(self):
        return (DATA / "dump.rdb").exists()


class ZipfRedis(OneRedis):
    """The same, but every key is read, by Zipf's law, and the popular ones lie all over."""

    name, hot_keys, cold_bytes = "redis-zipf", OneRedis.keys, 0
    options = "--enable-debug-command", "yes"

    @classmethod
    def cumulative_weights(cls):
        ranks = random.Random(2).sample(range(1, cls.keys + 1), cls.keys)
        return list(itertools.accumulate(rank ** -0.99 for rank in ranks))

    @classmethod
    def prepare(cls, folder):
        super().prepare(folder)
        reads = random.Random(3).choices(range(cls.keys), cum_weights=cls.cumulative_weights(),
                                         k=3000)
        (folder / "reads").write_bytes(pickle.dumps(reads))

    def addresses_of_reads(self):
        """Where the values lie, for a sample of reads. Finding that out touches them, so call it
        before placement begins.
        """
        keys = pickle.loads((DATA / "reads").read_bytes())
        with connect("/run/redis0.sock") as connection, \
                open(f"/proc/{self.pid}/mem", "rb", 0) as memory:
            replies = self.ask(connection, b"".join(b"DEBUG OBJECT %07d\r\n" % key for key in keys)
                               + b"PING\r\n").splitlines()[:-1]
            # An object's second word points to its string.
            return [struct.unpack("P", os.pread(memory.fileno(), 8,
                                                int(reply.split()[1][3:], 16) + 8))[0]
                    for reply in replies]


class ManyRedis(OneRedis):
    """Forty small redis-servers, of which four serve a tenth of their keys."""

    name, keys, hot_keys = "many", 8000, 800
    servers, busy = 40, (5, 15, 25, 35)
    cold_bytes = (servers * keys - len(busy) * hot_keys) * VALUE_BYTES

    @classmethod
    def pick_connection(cls, chance, hot):
        return chance.choice(cls.busy if hot else range(cls.servers))


class Memcached(Service):
    """memcached, whose LRU crawler reads every item now and then."""

    name, keys, hot_keys, reply_end = "memcached", 200_000, 20_000, b"END\r\n"
    cold_bytes = (keys - hot_keys) * VALUE_BYTES

    @classmethod
    def prepare(cls, folder):
        shutil.copy(unpacked("usr/bin/memcached"), folder)
        with open(folder / "contents", "wb") as file:
            file.writelines(b"set %07d 0 0 %d noreply\r\n%s\r\n" % (key, VALUE_BYTES, value(key))
                            for key in range(cls.keys))

    @classmethod
    def request(cls, keys):
        return b"get %s\r\n" % b" ".join(b"%07d" % key for key in keys)

    def start(self):
        path = "/dev/shm/memcached.sock"
        self.spawn(DATA / "memcached", "-u", "nobody", "-s", path, "-m", "512")
        send_contents(connection := connect(path))
        self.ask(connection, self.request([0]))
        return [connection]
