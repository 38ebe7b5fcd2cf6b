"""Debian's web servers, running an application from programs/."""
import contextlib
import hashlib
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import cpu_seconds, wait_for
from python import support


def description(number):
    """A third random, so that zram shrinks it about 2.5 times."""
    return hashlib.shake_128(b"%d" % number).hexdigest(330) + "in stock; " * 134


def uwsgi(module, address, *options):
    assert shutil.which("uwsgi_python3"), "deploy/install-deps test provides uWSGI"
    return ["uwsgi_python3", "--http-socket", address, "--module", module, "--need-app",
            "--disable-logging", *options]


def gunicorn(module, address, *options):
    return [sys.executable, "-m", "gunicorn", f"--bind=unix:{address}", "--timeout=300", *options,
            module]


class Host:
    """A context manager. `command` is one of the two functions above."""

    def __init__(self, command, application, options, server, prefix=(), **settings):
        self._directory = tempfile.TemporaryDirectory(prefix="tierd-")
        self.address = f"{self._directory.name}/http"
        words = command(f"python.programs.{application}", self.address, *options.split())
        self.process = subprocess.Popen([*prefix, *words], start_new_session=True,
                                        stdin=subprocess.DEVNULL,
                                        env=support.environment(server, **settings))

    def get(self, path=""):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(600)
            wait_for(lambda: connection.connect_ex(self.address) == 0, "the web server", 600)
            connection.sendall(f"GET /{path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
            with connection.makefile() as reply:
                head, _, body = reply.read().partition("\n\n")
        assert " 200 " in head.partition("\n")[0], head
        return body

    def json(self, path=""):
        return json.loads(self.get(path))

    def pids(self):
        """The first process and its children."""
        pid = self.process.pid
        return [pid, *(int(child) for path in Path(f"/proc/{pid}/task").glob("*/children")
                       for child in path.read_text().split())]

    def cpu_seconds(self):
        return sum(map(cpu_seconds, self.pids()))

    def module_cpu_seconds(self):
        """Of the module's present threads, by the kernel's count."""
        threads = (thread for pid in self.pids() for thread in Path(f"/proc/{pid}/task").iterdir())
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads
                   if (thread / "comm").read_text().startswith("tierd")) / 1e9

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._directory.cleanup()


class Shop(Host):
    """programs/shop.py, preloaded, with four workers. Its customers want a tenth of it."""

    SERVERS = {"uwsgi": (uwsgi, "--master --processes 4"),
               "gunicorn": (gunicorn, "--preload --workers 4")}

    def __init__(self, name, products, server, with_module, prefix=()):
        command, options = self.SERVERS[name]
        super().__init__(command, "shop", options, server, prefix, SHOP_PRODUCTS=str(products),
                         SHOP_TIERD="1" if with_module else "", PYTHONHASHSEED="1")
        self.products, self.chance = products, random.Random(1)

    def visit(self, anywhere=False):
        number = self.chance.randrange(self.products if anywhere else self.products // 10)
        page = self.get(f"item/{number}")
        assert f"<h1>Product {number}</h1><p>{description(number)}</p>" in page, page
