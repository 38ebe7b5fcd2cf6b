"""What several tests of this folder share."""
import json
import os
import re
import signal
import subprocess
import urllib.request

import pytest

from harness import BUILD, ROOT, sanitizers, wait_for

STORED = ROOT / "tests/ops/stored"
QUICK_ROUNDS = "[planner]\ninterval = 100ms\n"
METRICS = "[metrics]\nlisten = 0\n"

unless_sanitised = pytest.mark.skipif(bool(sanitizers.SANITIZE),
                                      reason="a sanitised build is not one to install")


def logged_port(server, what):
    """The port that the kernel last chose for "metrics" or "mutual TLS"."""
    return int(re.findall(rf"{what} at \S+:(\d+)", server.log.read_text())[-1])


def reload(server, config):
    reloads = server.log.read_text().count("reloaded")
    server.configure(config)
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: server.log.read_text().count("reloaded") > reloads, "the reload")


def changes(server):
    """Oldest first."""
    return server.json("history", "--changes", "--last", 1 << 30)["entries"][::-1]


def error_of(server, *arguments, **options):
    result = server.run(*arguments, "--json", **options)
    assert result.returncode and not result.stdout, result
    return json.loads(result.stderr)["error"]


def http_get(port, path, **options):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=60, **options) as reply:
        return reply.read().decode()


def scrape(server):
    return http_get(logged_port(server, "metrics"), "/metrics")


def output_of(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def make(*arguments, directory=ROOT):
    """Runs make on the existing build, apart from any make that runs the tests."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    return output_of("make", "-C", directory, f"BUILD={os.path.relpath(BUILD, ROOT)}", *arguments,
                     env=env)


def run_example(server, *arguments):
    return output_of("/usr/bin/python3", ROOT / "deploy/examples/orchestrate.py", *arguments,
                     env={**server.env, "TIERD_PROTOSET": BUILD / "gen" / "descriptors.pb"})


def assert_lintian_passes(directory):
    output_of("lintian", "--allow-root", "--fail-on", "error,warning", *directory.glob("*.changes"))
