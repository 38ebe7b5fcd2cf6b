"""The module and the server together, and `tierctl objects`."""
import json
import math
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import MIB, wait_for
from harness.sanitizers import RUNTIME
from python import support
from python.support import EAGER, Worker


def await_objects(server, worker, condition):
    def ask():
        return server.run("objects", f"pid={worker.pid}", "--json")

    def ready():
        result = ask()
        report = result.returncode == 0 and json.loads(result.stdout)
        return report and condition(report) and report

    try:
        return wait_for(ready, "a report of objects", 120)
    except AssertionError:
        print(ask(), worker.stats(), sep="\n")
        raise


def find_type(report, name):
    return next((row for row in report["types"] if row["name"] == name), None)


def knows(name):
    """Nearly all of it: the bytes are sampled, and a sample may lie in memory since freed."""
    return lambda report: ((row := find_type(report, name))
                           and row["unknown_bytes"] < (row["hot_bytes"] + row["cold_bytes"]) / 100)


def test_objects_are_listed_by_type(server):
    with Worker("records", 60, server) as worker:
        worker.ask("keep_busy")
        worker.ask("start", sample_interval=50, overhead=1, qos="background", policy="mtp")
        report = await_objects(server, worker, knows("Record"))
        table = server.ctl("objects", f"pid={worker.pid}")
        assert server.workload(worker.pid)["class"] == "background"
    records, count = find_type(report, "Record"), 60 * MIB // 400
    assert records["objects"] == count and report["runtime"].startswith("python 3.")
    assert 0.1 < records["hot_bytes"] / (records["hot_bytes"] + records["cold_bytes"]) < 0.2
    assert find_type(report, "float")["objects"] == pytest.approx(count, rel=0.15)
    assert not report["warnings"]
    assert any(line.split()[:2] == ["Record", str(count)] for line in table.splitlines())


def test_buffers_count_towards_their_arrays(server):
    with Worker("numpy", 64, server) as worker:
        worker.ask("start", **EAGER)
        row = find_type(await_objects(server, worker, knows("numpy.ndarray")), "numpy.ndarray")
    assert 64 * MIB <= row["hot_bytes"] + row["cold_bytes"] < 68 * MIB


def mib_by_type(server, python, program):
    call = f"from python.programs.buffers import *; {program}()"
    with subprocess.Popen([python, "-c", call], env=support.environment(server),
                          stdin=subprocess.PIPE) as holder:
        def types():
            result = server.run("objects", f"pid={holder.pid}", "--json")
            return result.returncode == 0 and len(rows := json.loads(result.stdout)["types"]) > 1 \
                and rows
        return {row["name"]: (row["hot_bytes"] + row["cold_bytes"] + row["unknown_bytes"]) / MIB
                for row in wait_for(types, "a report of objects", 120)}


def test_buffers_count_towards_their_owners(server, python):
    sizes = mib_by_type(server, python, "standard_library")
    for name in ("_io.BytesIO", "_io.StringIO", "bytearray", "bytes", "array.array",
                 f"c_char_Array_{16 * MIB}"):
        assert 16 <= sizes.get(name, 0) < 20, (name, sizes)


def test_buffers_are_found_through_views_and_data_frames(server):
    sizes = mib_by_type(server, sys.executable, "data_frames")
    assert 48 <= sizes["numpy.ndarray"] < 52 and 16 <= sizes["str"] < 32, sizes


@pytest.mark.skipif(bool(RUNTIME), reason="the sanitizer's own memory dilutes the hot pages")
def test_scattered_objects_bring_a_warning(server):
    with Worker("scattered", 60, server) as worker:
        worker.ask("keep_busy")
        worker.ask("start", sample_interval=40, overhead=1)
        await_objects(server, worker, lambda report: report["warnings"])
        names_objects = worker.stats()["sources"]["faults"] == "in use"
        warning = "too scattered" if names_objects else "may be scattered"
        deadline = time.monotonic() + 10

        def warns(report):
            # On a busy machine the program may not run at all during a short sample.
            nonlocal deadline
            if time.monotonic() > deadline:
                worker.ask("start", sample_interval=500, overhead=1)
                deadline = math.inf
            return warning in " ".join(report["warnings"])
        await_objects(server, worker, warns)
        result = server.run("objects", f"pid={worker.pid}")
    assert warning in result.stdout + result.stderr


def test_objects_of_other_processes(server):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as plain:
        unmanaged = server.run("objects", f"pid={plain.pid}")
        server.ctl("set-qos", f"pid={plain.pid}", "standard")
        wait_for(lambda: server.workload(plain.pid), "the process to be managed")
        shimless = server.run("objects", f"pid={plain.pid}")
    assert unmanaged.returncode == shimless.returncode == 1 and "shim" in shimless.stderr
    assert server.run("objects").returncode == server.run("objects", "comm=cat").returncode == 2


def test_registers_late_and_outlives_the_server(server, python):
    server.stop()
    with Worker("records", 8, server, python, stderr=subprocess.PIPE) as worker:
        worker.ask("keep_busy")
        worker.ask("start", **EAGER)
        wait_for(lambda: worker.stats()["windows"], "a window without a server", 120)
        for _ in range(2):
            server.start()
            await_objects(server, worker, knows("Record"))
            server.process.send_signal(signal.SIGSTOP)
            windows = worker.stats()["windows"]
            wait_for(lambda: worker.stats()["windows"] > windows + 1, "windows to go on", 120)
            server.kill()
        worker.ask("module", call="end")
        worker.process.kill()
        assert len(worker.process.stderr.readlines()) == 1


def test_end_leaves_the_server(server):
    with Worker("records", 1, server) as worker:
        worker.ask("start")
        wait_for(lambda: server.workload(worker.pid), "registration")
        worker.ask("module", call="end")
        wait_for(lambda: not server.workload(worker.pid), "the server to let go")


def test_a_refusal_is_explained_once(server):
    stderr = support.check("clients.with_an_unknown_class", server=server).stderr
    assert len(stderr.splitlines()) == 1 and "'background'" in stderr


@pytest.mark.skipif(RUNTIME == "libtsan.so", reason="ThreadSanitizer cannot see gRPC's own locks")
def test_runs_beside_grpc(server, python):
    if support.run([python, "-c", "import grpc"]).returncode:
        pytest.skip(f"{python} has no grpc module")
    assert support.check("clients.beside_grpc", python=python, server=server).stderr == ""


def test_gunicorn_s_workers_register_as_themselves(server, python, tmp_path):
    import gunicorn
    import pkg_resources
    for package in (gunicorn, pkg_resources):
        (tmp_path / package.__name__).symlink_to(Path(package.__file__).parent)
    if support.run([python, "-c", "import gunicorn.app.wsgiapp"], cwd=tmp_path).returncode:
        pytest.skip(f"the installed gunicorn does not run on {python}")
    address = str(server.directory / "web.sock")
    master = subprocess.Popen(
        [python, "-m", "gunicorn", "--preload", "--workers=2", f"--bind=unix:{address}",
         "python.programs.web"], env=support.environment(server), cwd=tmp_path)

    def request():
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(address)
            connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
            return json.loads(connection.makefile().read().partition("\n\n")[2])

    try:
        wait_for(lambda: len(server.json("status")["workloads"]) == 3, "three registrations", 120)
        workloads = server.json("status")["workloads"]
        workers = {workload["pid"] for workload in workloads} - {master.pid}
        assert len(workers) == 2 and {workload["class"] for workload in workloads} == {"background"}
        wait_for(lambda: (answer := request())["windows"] and answer["pid"] in workers, "a window")
    finally:
        master.terminate()
        assert master.wait(60) == 0
