"""Programs in a guest whose slow node is really slower, so that a slowdown has a true value.

tests/guest/slow_node.c is the model. The guest has one CPU, which the program must keep busy.
"""
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import BUILD, MIB, ROOT, Server, kernel_counter, node_bytes
from harness.guest import call

SHAPES = BUILD / "tests/shapes"
STATUS_EVERY_S = 5

SQL = """CREATE TABLE t (id INTEGER PRIMARY KEY, body);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60000)
INSERT INTO t SELECT i, zeroblob(900) FROM n;
SELECT 'ready';
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
SELECT sum((SELECT length(hex(substr(body, 800, 8))) FROM t
            WHERE id = i * 0 + abs(random() % (1 + abs(random() % 60000))))) FROM n;"""
PERL = r"""$| = 1; $h{$_} = "x" x 400 for 1 .. 100000; print "ready\n";
$sum += length $h{1 + int 100000 * rand() ** 3} . "y" while 1"""
IGRAPH = """import igraph
graph = igraph.Graph.Ring(200000)
graph.add_edges([(vertex, vertex * step % 200000) for step in (7919, 104729, 15485863)
                 for vertex in range(200000)])
print("ready", flush=True)
while True:
    graph.connected_components()"""
AWK = """BEGIN {
    for (key = 0; key < 300000; key++) count["k" key] = 1
    print "ready"; fflush()
    while (1) count["k" int(300000 * rand() ^ 4)]++
}"""
LARGE_FILE = os.path.realpath("/usr/bin/qemu-system-x86_64")

# A command, and whether it prints a line once its data is in place.
PROGRAMS = {
    **{shape: ([SHAPES, shape, 128], False)
       for shape in ("zipf", "blind", "tiles", "chase", "corner")},
    "zipf640": ([SHAPES, "zipf", 640], False),
    "xz": (["xz", "-6", "-T1", "-c", LARGE_FILE], False),
    "perl": (["perl", "-e", PERL], True),
    "centrality": ([BUILD / "tests/centrality", 17], True),
    "sqlite3": (["stdbuf", "-oL", "sqlite3", ":memory:", SQL], True),
    "igraph": ([sys.executable, "-c", IGRAPH], True),
    "mawk": (["mawk", AWK], True),
    "zstd": (["zstd", "-19", "--single-thread", "-c", LARGE_FILE], False),
}


def why_not():
    """None if the model can run here."""
    version = subprocess.check_output(["qemu-system-x86_64", "--version"], text=True).split()[3]
    return None if version.startswith("7.") else f"the slow node needs QEMU 7, not {version}"


def observe(name, manager, qos, seconds):
    """In the guest. The model slows whatever runs under `setarch -RL`."""
    command, announces = PROGRAMS[name]
    peer = manager if manager in ("linux", "damon") else "none"
    subprocess.run([ROOT / "tests/guest/kernel-peer", peer, "true"], check=True)
    with Server() if manager == "tierd" else contextlib.nullcontext() as server:
        program = subprocess.Popen(["setarch", "-RL", *map(str, command)],
                                   stdout=subprocess.PIPE if announces else subprocess.DEVNULL)
        if announces:
            assert program.stdout.readline(), f"{name} did not start"
        if server:
            server.ctl("set-qos", f"pid={program.pid}", *qos)
        start, said = time.monotonic(), []
        for due in range(STATUS_EVERY_S, seconds + 1, STATUS_EVERY_S):
            time.sleep(max(0, start + due - time.monotonic()))
            if server and due > seconds * 2 // 3:
                said.append(server.json("status")["groups"][0])
        nodes = node_bytes(program.pid)
        assert program.poll() is None, f"{name} ended early"
        program.kill()
    return {"fast_mib": nodes.get(0, 0) / MIB, "slow_mib": nodes.get(1, 0) / MIB, "said": said,
            "moved_mib": kernel_counter("pgmigrate_success") * 4096 / MIB}


def measure(name, manager="tierd", qos=("standard",), seconds=60, fast_mb=1024, kernel="6.12"):
    """`truth` is the time that the slow node added in the last third, over the time that would
    remain. It leaves out sampling and migration. `said` has the service's status in that third.
    """
    with tempfile.NamedTemporaryFile("r") as log:
        result = call(observe, name, manager, qos, seconds, kernel=kernel, cpus=1, accel="tcg",
                      fast_mb=fast_mb, qemu_args=f"-plugin {BUILD}/tests/slow_node.so,"
                                                 f"log={log.name},fast_mb={fast_mb}")
        totals = [json.loads(line) for line in Path(log.name).read_text().splitlines()]
    last = {key: totals[-1][key] - totals[-1 - seconds // 3][key] for key in totals[-1]}
    return {**result, "truth": last["extra_s"] / (last["cpu_s"] - last["extra_s"]),
            "stalled": last["stall_s"] / last["cpu_s"],
            "fast_share": 1 - last["slow_misses"] / max(last["misses"], 1)}


def part(service, cause):
    """One part of the slowdown in a service's status."""
    return next((each for each in service["slowdown"]["parts"] if each["cause"] == cause),
                {"value": 0, "low": 0, "high": 0})


def allowed(budget):
    """The most that the true slowdown may be."""
    return 1.2 * budget + 0.005
