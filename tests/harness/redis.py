"""Debian's redis-server, filled with keys, of which redis-benchmark reads the first tenth."""
import contextlib
import random
import shutil
import subprocess

from harness import wait_for


class Redis:
    """A context manager."""

    def __init__(self, directory, keys, prefix=()):
        self.socket, self.keys = directory / "redis.sock", keys
        # redis-tools has the server's binary without its service; the name selects the role.
        program = directory / "redis-server"
        program.symlink_to(shutil.which("redis-check-rdb"))
        self.process = subprocess.Popen(
            [*prefix, program, "--port", "0", "--unixsocket", self.socket, "--save", "",
             "--enable-debug-command", "yes"], stdout=subprocess.DEVNULL)
        self.pid = self.process.pid
        wait_for(self.socket.exists, "redis to start", 60)
        self.cli("--pipe", input=b"".join(self._commands()))
        self.first_digest = self.digest()
        assert self.cli("dbsize") == b"%d\n" % keys and self.first_digest.strip(b"0\n")

    def _commands(self):
        """Values of 900 bytes that compress about as text does."""
        chance = random.Random(1)
        words = [chance.randbytes(5).hex().encode() for _ in range(24)]
        texts = [b"".join(chance.choices(words, k=89)) for _ in range(500)]
        for key in range(self.keys):
            yield (b"*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n$900\r\n%010d%s\r\n"
                   % (key, key, texts[key % len(texts)]))

    def cli(self, *arguments, **options):
        return subprocess.run(["redis-cli", "-s", self.socket, *arguments], check=True,
                              stdout=subprocess.PIPE, **options).stdout

    def digest(self):
        return self.cli("debug", "digest")

    @contextlib.contextmanager
    def load(self):
        client = subprocess.Popen(
            ["redis-benchmark", "-s", self.socket, "-q", "-l", "-c", "2", "-P", "16", "-t", "get",
             "-r", str(self.keys // 10)], stdout=subprocess.DEVNULL)
        try:
            yield
            assert client.poll() is None
        finally:
            client.kill()
            client.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
