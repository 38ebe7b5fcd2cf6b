"""tierctl, as an operator uses it on a machine without a slow tier."""
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from harness import BUILD, MIB, TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.raw_client import DATA, frame
from harness.reporter import Reporter
from harness.stock_client import failure_of


def refusal(result, status):
    assert (result.returncode, result.stdout) == (status, ""), result.stderr
    assert result.stderr.count("\n") == 1
    return result.stderr


@pytest.fixture(scope="module")
def shared_server():
    with Server() as running:
        yield running


@pytest.mark.parametrize("arguments, status, message", [
    ("set-qos SELF latency-sensitve", 1, "did you mean 'latency-sensitive'?"),
    ("set-qos SELF gold", 1, "choose from: latency-sensitive, standard, background"),
    ("set-qos pid=4194000 standard", 1, "no process with pid 4194000"),
    ("set-qos pid=0 standard", 2, "not a pid"),
    ("set-qos 12 standard", 2, "did you mean pid=12?"),
    ("set-qos SELF standard fast-max=12x", 2, "must be a size"),
    ("set-qos SELF standard fast-max=-1G", 2, "must be a size"),
    ("set-qos SELF standard fastmax=1G", 2, "did you mean 'fast-max'?"),
    ("set-qos SELF standard fast-min=2G fast-max=1G", 1, "above fast-max"),
    ("set-qos SELF standard fast-min=900T", 1, "more than this machine"),
    ("set-qos SELF standard policy=payof", 1, "did you mean 'payoff'?"),
    ("set-qos SELF fast-max=1G", 2, "the class comes before"),
    ("set-qos SELF", 2, "usage: tierctl set-qos"),
    ("set-qos cgroup=/a/../b standard", 2, "cannot contain"),
    ("get-qos SELF", 1, "has no QoS class"),
    ("heatmap SELF", 1, "is not managed"),
    ("run standard true", 2, "after '--'"),
    ("define-class latency-sensitive tiers=swap", 1, "never swaps"),
    ("define-class mine drop-cache=cold", 2, "must be on, off or auto"),
    ("define-class mine drop-cache=", 2, "must be on, off or auto"),
    ("set-qos SELF standard drop-cache=on", 2, "unknown setting"),
    ("delete-class standard", 1, "built in"),
    ("stauts", 2, "did you mean 'status'?"),
    ("status --jsno", 2, "unknown flag"),
    ("status --socket /nonexistent/tierd.sock", 1, "no tierd is listening"),
])
def test_refusal(shared_server, arguments, status, message):
    words = arguments.replace("SELF", f"pid={os.getpid()}").split()
    assert message in refusal(shared_server.run(*words), status)
    assert shared_server.json("get-qos") == {"assignments": []}


def test_a_peer_that_breaks_the_protocol_is_not_waited_for(tmp_path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / "socket"))
        listener.listen()
        listener.settimeout(60)
        with subprocess.Popen([TIERCTL, "status", "--socket", tmp_path / "socket"], text=True,
                              stderr=subprocess.PIPE) as client, listener.accept()[0] as peer:
            peer.sendall(frame(DATA, 0, 0))
            assert "lost the connection" in client.communicate(timeout=120)[1]


def test_kernel_thread(shared_server):
    if not Path("/proc/2/comm").exists() or Path("/proc/2/comm").read_text() != "kthreadd\n":
        pytest.skip("no kernel thread is visible in this pid namespace")
    assert "kernel thread" in refusal(shared_server.run("set-qos", "pid=2", "standard"), 1)


def test_every_command_has_help_with_an_example(shared_server):
    overview = shared_server.ctl("--help").split("\n\n")[2]
    commands = [line.split()[0] for line in overview.splitlines()]
    assert "set-qos" in commands
    for command in commands:
        assert f"  tierctl {command}" in shared_server.ctl("help", command)


def test_forgiving_spelling(server):
    with Holder() as holder:
        server.ctl("set-qos", f"PID={holder.pid}", "Latency_Sensitive", "Fast_Min=512m",
                   "fast-max=1.5GiB", "max-slowdown=2.5%")
        assignment = server.json("get-qos", holder.selector)
    assert assignment["class"] == "latency-sensitive"
    assert assignment["limits"] == {"fast_min_bytes": 512 * MIB, "fast_max_bytes": 1536 * MIB,
                                    "max_slowdown": 0.025, "policy": ""}
    wait_for(lambda: not server.json("get-qos")["assignments"], "the assignment to end with it")


def test_drop_cache_survives_a_restart():
    with Server("[class filed]\ndrop-cache = off") as server:
        for value in "on", "off", "auto":
            assert server.json("define-class", value, f"drop-cache={value}")["drop_cache"] == value
        server.kill()
        server.start()
        expected = {"on": "on", "off": "off", "auto": "auto", "filed": "off", "standard": "auto",
                    "background": "auto", "latency-sensitive": "auto"}
        assert {c["name"]: c["drop_cache"] for c in server.json("classes")["classes"]} == expected
        heading, *rows = server.ctl("classes").splitlines()
        column = heading.index("DROP-CACHE")
        assert {row.split()[0]: row[column:].split()[0] for row in rows} == expected


def test_drop_cache_from_other_clients(server, client):
    client.DefineClass(qos_class={"name": "older"})
    for value in -1, 4:
        assert failure_of(client.DefineClass, qos_class={"name": "older", "drop_cache": value}
                          ).name == "INVALID_ARGUMENT"
    assert [c["drop_cache"] for c in server.json("classes")["classes"]
            if c["name"] == "older"] == ["auto"]


def test_heat_map_follows_threads_that_start_later(server):
    assert "only observes" in server.ctl("status")
    timer = next(s for s in server.json("status")["sources"] if s["name"] == "timer")
    if "not permitted" in timer["detail"]:
        pytest.skip(timer["detail"])

    def share(quarter):
        start = holder.start + quarter * 64 * MIB
        return sum(r["stall_share"] * max(min(r["end"], start + 64 * MIB) - max(r["start"], start),
                                          0) / (r["end"] - r["start"])
                   for r in server.json("heatmap", holder.selector)["regions"])

    with Holder(256, "threads") as holder:
        server.ctl("set-qos", holder.selector, "standard")
        holder.process.stdin.write(b"\n")
        wait_for(lambda: share(0) > 0.85, "the first thread's memory", 60, 0.5)
        holder.process.stdin.write(b"\n")
        wait_for(lambda: share(1) > 0.2, "the second thread's memory", 60, 0.5)
        assert share(3) < 0.05


def test_run_takes_in_descendants(server):
    script = "sleep 60 & echo $!; read _; kill $!; exit 7"
    with subprocess.Popen([TIERCTL, "run", "background", "fast-max=1G", "--", "sh", "-c", script],
                          env=server.env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        child = int(job.stdout.readline())
        assert wait_for(lambda: server.workload(child), "the child")["class"] == "background"
        assert server.json("status")["groups"][0]["processes"] == 2
    assert job.returncode == 7


def test_precedence_and_exec(server):
    program = server.directory / f"h\x1b{os.getpid()}"
    shutil.copy(BUILD / "tests" / "holder", program)
    server.ctl("set-qos", f"comm={program.name}", "background")
    with Holder(program=program, prefix=["sh", "-c", 'sleep 1.2; exec "$@"', "sh"]) as holder:
        assert wait_for(lambda: server.workload(holder.pid), "the rule")["class"] == "background"
        server.ctl("set-qos", holder.selector, "latency-sensitive")
        explanation = server.ctl("explain", holder.selector)
        assert f"Governed by {holder.selector}" in explanation and "ahead of comm=h" in explanation
        assert "\x1b" not in explanation + server.ctl("status") + server.ctl("history")
        server.ctl("clear-qos", holder.selector)
        assert server.workload(holder.pid)["class"] == "background"


def test_libtier_is_fork_safe(server):
    subprocess.run([BUILD / "tests" / "clients" / "requester"], env=server.env, check=True)


def test_shims_survive_fork_and_a_restart(server):
    with Reporter(server, 4, "background") as shim:
        assert shim.until("its bad range to be refused", lambda d: d["rejected"] == 1)
        assert "arena" in server.ctl("status")
        shim.process.stdin.write(b"\n")
        child = shim.until("the child", lambda d: d["pid"] != shim.pid)["pid"]
        assert server.workload(child)["class"] == "background"

        server.ctl("set-qos", f"pid={shim.pid}", "latency-sensitive")
        server.kill()
        server.start()
        again = shim.until("a new session", lambda d: d["pid"] == shim.pid and d["session"] == 2)
        assert again["class"] == "latency-sensitive"
    wait_for(lambda: not server.json("status")["workloads"], "both to be released")


@pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")
def test_users_reach_only_their_own(server):
    nobody = {"user": 65534, "group": 65534, "extra_groups": []}
    # The build may lie where that user cannot reach it.
    tierctl, holder = (shutil.copy(path, server.directory)
                       for path in (TIERCTL, BUILD / "tests" / "holder"))

    def as_user(*arguments):
        return subprocess.run([tierctl, *arguments], env=server.env, text=True,
                              capture_output=True, **nobody)

    with Holder() as roots, Holder(program=holder, **nobody) as own:
        server.ctl("set-qos", roots.selector, "standard")
        for command in "get-qos", "clear-qos", "heatmap", "explain":
            assert "another user" in refusal(as_user(command, roots.selector), 1)
        for arguments in ([roots.selector, "standard"], [own.selector, "latency-sensitive"],
                          [own.selector, "standard", "fast-min=1M"], ["comm=x", "background"]):
            refusal(as_user("set-qos", *arguments), 1)
        refusal(as_user("define-class", "mine"), 1)

        assert as_user("set-qos", own.selector, "background").returncode == 0
        assert as_user("heatmap", own.selector).returncode == 0
        for listing in "status", "history", "get-qos":
            seen = as_user(listing, "--json").stdout
            assert f'"{own.selector}"' in seen and f'"{roots.selector}"' not in seen

        server.ctl("set-qos", own.selector, "background", "fast-max=1M")
        assert "administrator's" in refusal(as_user("clear-qos", own.selector), 1)


def test_a_thread_is_not_a_process(server):
    script = "import threading as t; t.Thread(target=lambda: input(t.get_native_id())).start()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as program:
        thread = program.stdout.read1().decode()
        assert "thread's id" in refusal(server.run("set-qos", f"pid={thread}", "standard"), 1)
