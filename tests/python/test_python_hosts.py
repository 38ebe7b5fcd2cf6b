"""Servers that fork or embed Python, and heaps that they load first."""
import os
import subprocess
import sys
import sysconfig

import pytest

from harness import wait_for
from harness.sanitizers import RUNTIME
from python import support
from python.hosts import Host, gunicorn, uwsgi

long = pytest.mark.long
pytestmark = pytest.mark.skipif(bool(RUNTIME), reason="a sanitizer distorts the heap and its forks")


def is_understood(answer):
    return answer["registered"] and answer["hot"] > 0.9 and answer["idle"] > 0.9


def shims(server):
    return {row["pid"]: row["shim"] for row in server.json("status")["workloads"]}


@pytest.mark.parametrize("command, options", [
    (uwsgi, "--master --processes 2"),
    (gunicorn, "--preload --workers 2"),
    *(pytest.param(uwsgi, f"--processes 2 {options}", marks=long) for options in (
        "", "--master --enable-threads", "--master --threads 2", "--master --lazy-apps",
        "--master --py-call-osafterfork", "--master --enable-threads --py-call-uwsgi-fork-hooks",
        "--master --async 4", "--master --cheaper 1")),
    *(pytest.param(gunicorn, f"--preload --workers 2 --worker-class {name}", marks=long)
      for name in ("gthread", "gevent", "eventlet")),
    pytest.param(gunicorn, "--workers 2", marks=long),
], ids=lambda value: getattr(value, "__name__", value))
def test_a_worker_knows_its_heap(server, command, options):
    with Host(command, "web", options, server) as host:
        wait_for(lambda: is_understood(host.json()), "a worker to know its heap", 120, 0.02)


@pytest.mark.parametrize("options", ["", pytest.param("--enable-threads", marks=long)])
def test_uwsgi_s_replacement_workers_answer(server, options):
    workers = set()
    with Host(uwsgi, "web", f"--master --max-requests 2 --min-worker-lifetime 1 {options}",
              server) as host:
        wait_for(lambda: workers.add(host.json()["pid"]) or len(workers) == 3, "replacements", 120)


def test_an_idle_worker_without_threads_is_sampled_and_says_what_it_lacks(server):
    if "stub option" in subprocess.getoutput("uwsgi_python3 --help | grep enable-threads"):
        pytest.skip("this version of uWSGI cannot run with threads off")
    with Host(uwsgi, "web", "--master --lazy-apps", server) as host:
        wait_for(lambda: "keeps the GIL" in server.ctl("status"), "the reason", 120)
        worker = host.pids()[1]
        wait_for(lambda: sum(row["cold_bytes"] for row in server.json("objects", f"pid={worker}")
                             ["types"]) > 16 << 20, "its heap to be found cold", 120)


def test_workers_join_their_parent_s_service_and_outlive_it(server):
    def services():
        status = server.json("status")
        return len(status["workloads"]), len(status["groups"])

    call = "from python.programs.preloading import *; forks_two_that_wait_for_their_input_to_end()"
    with subprocess.Popen([sys.executable, "-c", call], env=support.environment(server),
                          stdin=subprocess.PIPE) as parent:
        wait_for(lambda: services() == (3, 1), "one service of three", 60)
        parent.kill()
        wait_for(lambda: services() == (2, 2), "each orphan to have its own", 60)


@long
def test_celery_s_children_are_sampled(server):
    worker = subprocess.Popen(
        [sys.executable, "-m", "celery", "-q", "-A", "python.programs.tasks", "worker", "-c2"],
        env=support.environment(server, C_FORCE_ROOT="1"), stdout=subprocess.PIPE, text=True)
    with worker:
        try:
            word, pid = worker.stdout.readline().split()
            assert word == "sampled" and int(pid) in set(shims(server)) - {worker.pid}
        finally:
            worker.terminate()
    assert worker.returncode == 0


@pytest.mark.parametrize("program", ["reads_of_shared_pages_are_each_process_s_own",
                                     "counting_objects_copies_no_page"])
def test_preloaded_heaps(program):
    support.check(f"preloading.{program}")


@pytest.mark.skipif(os.getuid() != 0, reason="only root can change its user")
def test_a_worker_that_changes_user():
    support.check("preloading.a_worker_that_changes_user_says_what_it_cannot_know")


@long
@pytest.mark.parametrize("program", [
    "forks_from_c", "pages_are_sampled_while_c_keeps_the_gil", "counting_objects_copies_no_page",
    "runs_in_a_subinterpreter"])
def test_hosts_written_in_c(program, python):
    if "subinterpreter" in program and support.run([python, "-c", "import _testcapi"]).returncode:
        pytest.skip(f"{python} was installed without its tests")
    support.check(f"preloading.{program}", python=python)


@long
def test_a_host_may_finalise_the_interpreter_and_start_another(tmp_path):
    (tmp_path / "host.c").write_text("""
        #include <Python.h>
        int main(int count, char **words) {
            for (int i = 0; i < 3; i++) {
                Py_Initialize();
                if (PyRun_SimpleString(words[1]) || Py_FinalizeEx())
                    return 1;
            }
        }""")
    subprocess.run(["cc", "-o", "host", "host.c", "-I" + sysconfig.get_path("include"),
                    "-lpython" + sysconfig.get_config_var("LDVERSION")], cwd=tmp_path, check=True)
    result = support.run([tmp_path / "host", """if True:
        import time, tierd
        tierd.start(sample_interval=5, overhead=1)
        while not (tierd.stats()["objects"] > 1000 and tierd.stats()["windows"]):
            time.sleep(0.01)"""], PYTHONHOME=sys.base_prefix)
    assert result.returncode == 0, result.stderr
