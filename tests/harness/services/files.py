"""Services whose memory is page cache."""
import contextlib
import sqlite3
import sys

from harness.services.service import VALUE_BYTES, Service, value

READER = f"""
import os, sys
file = os.open("file", os.O_RDONLY)
while os.read(file, 1 << 20):
    pass
for line in sys.stdin:
    blocks = [os.pread(file, 4096, int(key) * {VALUE_BYTES}) for key in line.split()]
    os.write(1, blocks[0] + b"\\n")
"""


class PageCache(Service):
    """Reads a large file once with read(), and then only blocks from its first twentieth."""

    name, keys, hot_keys, reply_end = "pagecache", 380_000, 19_000, b"\n"
    cold_bytes = (keys - hot_keys) * VALUE_BYTES

    @classmethod
    def prepare(cls, folder):
        with open(folder / "file", "wb") as file:
            file.writelines(map(value, range(cls.keys)))

    @classmethod
    def request(cls, keys):
        return b" ".join(b"%d" % key for key in keys) + b"\n"

    def start(self):
        return [self.spawn_connected(sys.executable, "-c", READER)]


class Sqlite(Service):
    """The SQLite shell with its whole database mapped, after one scan."""

    name, keys, hot_keys, reply_end = "sqlite", 240_000, 12_000, b"\n"
    cold_bytes = (keys - hot_keys) // 4 * 4096

    @classmethod
    def prepare(cls, folder):
        with contextlib.closing(sqlite3.connect(folder / "db")) as database, database:
            database.execute("CREATE TABLE accounts (id INTEGER PRIMARY KEY, body TEXT)")
            database.executemany("INSERT INTO accounts VALUES (?, ?)",
                                 ((key, value(key).decode()) for key in range(cls.keys)))

    @classmethod
    def request(cls, keys):
        return (f"SELECT (SELECT body FROM accounts WHERE id = {keys[0]}), length(max(body)) "
                f"FROM accounts WHERE id IN ({','.join(map(str, keys[1:]))});\n").encode()

    def start(self):
        shell = self.spawn_connected("sqlite3", "-bail", "db")
        self.ask(shell, b"PRAGMA mmap_size = 1073741824;\n")
        assert int(self.ask(shell, b"SELECT count(*) FROM accounts;\n")) == self.keys
        return [shell]
