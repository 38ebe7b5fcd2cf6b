"""Debian's PostgreSQL, of whichever version the distribution has."""
import ctypes
import os
import shutil
import struct
import subprocess
from pathlib import Path

from harness import unpacked, wait_for
from harness.disk import DATA
from harness.services.service import NOBODY, Service, connect, drop_cache, value

SERVER = "usr/lib/postgresql/*/bin/postgres"
BLOCK_BYTES, ROWS_PER_BLOCK, SESSIONS = 8192, 7, 4
SETTINGS = f"""
shared_buffers = 384MB
listen_addresses = ''
port = 5432
unix_socket_directories = '{DATA}/db'
autovacuum = off
jit = off
max_parallel_workers_per_gather = 0
log_min_messages = fatal
"""


def message(text):
    return b"Q" + struct.pack("!I", len(text) + 5) + text.encode() + b"\0"


def nodes_of(pid, addresses):
    """By move_pages(2), which moves nothing when it is given no nodes."""
    move_pages, count = 279, len(addresses)
    nodes = (ctypes.c_int * count)()
    assert ctypes.CDLL(None).syscall(move_pages, pid, ctypes.c_ulong(count),
                                     (ctypes.c_void_p * count)(*addresses), None, nodes, 0) == 0
    return list(nodes)


class Postgres(Service):
    """A table fills the shared buffers. Four sessions read single rows from a twentieth of it."""

    name, keys, hot_keys, batch = "postgres", 280_000, 14_000, 1
    reply_end = b"Z\0\0\0\5I"  # ReadyForQuery
    cold_bytes = (keys - hot_keys) // ROWS_PER_BLOCK * BLOCK_BYTES

    @classmethod
    def cache_key(cls):
        return super().cache_key() + unpacked(SERVER).read_bytes()

    @classmethod
    def prepare(cls, folder):
        """The programs go on the disk too: their user may not reach the place where they are."""
        home = unpacked(SERVER).parents[1]
        for part in "lib", "share":
            tree = Path(part, "postgresql", home.name)
            shutil.copytree(home.parents[2] / tree, folder / "usr" / tree,
                            ignore=shutil.ignore_patterns("bitcode", "man", "pgxs"),
                            ignore_dangling_symlinks=True)
        with open(folder / "rows", "wb") as rows:
            rows.writelines(b"%d\t%s\n" % (key, value(key)) for key in range(cls.keys))
        (folder / "db").mkdir()
        options = {"cwd": folder, "check": True, "stdout": subprocess.DEVNULL, "env": {}}
        if os.getuid() == 0:  # PostgreSQL refuses to run as root
            subprocess.run(["chown", "-R", str(NOBODY), folder], check=True)
            options["user"] = NOBODY
        [server] = folder.glob(SERVER)
        subprocess.run([server.with_name("initdb"), "--no-sync", "--no-locale", "--auth=trust",
                        "--username=postgres", "db"], **options)
        with open(folder / "db/postgresql.conf", "a") as settings:
            settings.write(SETTINGS)
        subprocess.run([server, "--single", "-F", "-D", "db", "-c", "exit_on_error=on", "-c",
                        "max_wal_size=64MB", "postgres"], text=True, **options, input=f"""\
            CREATE EXTENSION pg_prewarm
            CREATE EXTENSION pg_buffercache
            CREATE TABLE accounts (id int PRIMARY KEY, body text)
            COPY accounts FROM '{folder}/rows'
            VACUUM (FREEZE, ANALYZE)\n""")
        (folder / "rows").unlink()

    @classmethod
    def request(cls, keys):
        return message(f"SELECT body FROM accounts WHERE id = {keys[0]}")

    @classmethod
    def pick_connection(cls, chance, hot):
        return chance.randrange(SESSIONS)

    @staticmethod
    def command():
        [server] = DATA.glob(SERVER)
        return [server, "-D", DATA / "db"]

    @staticmethod
    def owner():
        """Never root."""
        return (DATA / "db").stat().st_uid

    def launch(self):
        self.spawn("setpriv", f"--reuid={self.owner()}", f"--regid={NOBODY}", "--clear-groups",
                   *self.command())

    def session(self):
        greeting = struct.pack("!I", 3 << 16) + b"user\0postgres\0\0"
        connection = connect(DATA / "db/.s.PGSQL.5432")
        self.ask(connection, struct.pack("!I", len(greeting) + 4) + greeting)
        return connection

    def select(self, query):
        """The first column of the first row, as text. It has a session apart from the load's."""
        reply = self.ask(self._own_session, message(query))
        while reply[:1] != b"D":
            assert reply[:1] in (b"T", b"N"), reply
            reply = reply[1 + struct.unpack_from("!I", reply, 1)[0]:]
        return reply[11:11 + struct.unpack_from("!I", reply, 7)[0]].decode()

    def start(self):
        self.launch()
        state = DATA / "db/postmaster.pid"
        wait_for(lambda: state.exists() and "ready" in state.read_text(), "PostgreSQL", 120, 0.2)
        self._own_session = self.session()
        self.select("SELECT pg_prewarm('accounts'), pg_prewarm('accounts_pkey')")
        drop_cache(DATA / "db")
        return [self.session() for _ in range(SESSIONS)]

    def checksum(self):
        """Of every row."""
        return self.select("SELECT count(*) || ' rows, ' || "
                           "to_hex(bit_xor(hashtextextended(body, id))) FROM accounts")

    def find_hot_buffers(self):
        """The session that read the table in has every buffer mapped, so the kernel can be asked
        about them there. It must be in our pid namespace."""
        self._backend = int(self.select("SELECT pg_backend_pid()"))
        [segment] = (int(line.split("-")[0], 16) for line in
                     Path(f"/proc/{self._backend}/maps").read_text().splitlines()
                     if line.endswith("/dev/zero (deleted)"))
        first = segment + int(self.select(
            "SELECT off FROM pg_shmem_allocations WHERE name = 'Buffer Blocks'"))
        buffers = self.select(
            "SELECT string_agg(bufferid::text, ' ') FROM pg_buffercache WHERE relforknumber = 0 "
            "AND relfilenode = pg_relation_filenode('accounts') "
            f"AND relblocknumber < {self.hot_keys // ROWS_PER_BLOCK}").split()
        assert len(buffers) == self.hot_keys // ROWS_PER_BLOCK
        self._hot_pages = [first + (int(buffer) - 1) * BLOCK_BYTES + offset
                           for buffer in buffers for offset in (0, 4096)]

    def hot_share_on_fast_node(self):
        """After find_hot_buffers()."""
        return nodes_of(self._backend, self._hot_pages).count(0) / len(self._hot_pages)
