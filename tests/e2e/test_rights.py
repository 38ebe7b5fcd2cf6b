"""Who has a say over a process, as requests race and as the process changes."""
import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MIB, TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.puppet import Puppet
from harness.users import ALICE, BOB, as_user, needs_root, run_as

pytestmark = needs_root


def while_the_disk_is_slow(server, *calls):
    """Each call has arrived, in this order, before the first is stored. Returns their results."""
    with contextlib.closing(sqlite3.connect(server.state / "tierd.db", timeout=60)) as database, \
            ThreadPoolExecutor(len(calls)) as pool:
        database.execute("BEGIN IMMEDIATE")
        results = []
        for call in calls:
            results.append(pool.submit(call))
            time.sleep(0.6 / len(calls))
        database.rollback()
        return [result.result() for result in results]


@pytest.mark.parametrize("request_of_user", [["set-qos", "standard"], ["clear-qos"]])
def test_a_user_cannot_slip_in_behind_an_administrator(server, request_of_user):
    command, *terms = request_of_user
    with Holder(prefix=as_user(ALICE)) as holder:
        assert run_as(server, ALICE, "set-qos", holder.selector, "standard").returncode == 0
        by_admin, _ = while_the_disk_is_slow(
            server, lambda: server.run("set-qos", holder.selector, "background", "fast-max=64M"),
            lambda: run_as(server, ALICE, command, holder.selector, *terms))
        assert by_admin.returncode == 0
        for _ in "before", "after a restart":
            assert server.json("get-qos", holder.selector)["limits"]["fast_max_bytes"] == 64 * MIB
            server.kill()
            server.start()


def test_reservations_made_together_stay_within_the_cap():
    with Server("[users]\nmax-fast-min = 64M") as server, contextlib.ExitStack() as stack:
        holders = [stack.enter_context(Holder(1, prefix=as_user(ALICE))) for _ in range(4)]
        results = while_the_disk_is_slow(server, *(
            lambda h=holder: run_as(server, ALICE, "set-qos", h.selector, "standard",
                                    "fast-min=64M") for holder in holders))
        assert sorted(result.returncode for result in results) == [0, 1, 1, 1]
        assert sum("may reserve 64" in result.stderr for result in results) == 3


@pytest.mark.parametrize("order", [1, -1])
def test_a_class_is_not_deleted_while_it_is_being_assigned(server, order):
    server.ctl("define-class", "gold")
    calls = [lambda: server.run("set-qos", "comm=nothing", "gold", "--json"),
             lambda: server.run("delete-class", "gold")]
    assert sorted(r.returncode for r in while_the_disk_is_slow(server, *calls[::order])) == [0, 1]


def test_a_users_assignment_ends_when_the_process_is_no_longer_theirs(server):
    with Puppet(server, ALICE) as puppet:
        assert run_as(server, ALICE, "set-qos", puppet.selector, "background",
                      "fast-max=1M").returncode == 0
        puppet(f"become({BOB})")
        assert "another user" in run_as(server, ALICE, "heatmap", puppet.selector).stderr
        wait_for(lambda: not server.json("get-qos")["assignments"], "the assignment to end")
        assert not server.workload(puppet.pid)
        server.stop()
        server.start()
        assert not server.json("get-qos")["assignments"]


def test_a_new_owner_sees_only_its_own_part_of_the_history(server):
    def events(uid):
        entries = json.loads(run_as(server, uid, "history", "--json").stdout)["entries"]
        return {(entry["event"], entry["class"]) for entry in entries}

    with Puppet(server, ALICE) as puppet:
        server.ctl("set-qos", puppet.selector, "background")
        puppet(f"become({BOB})")
        server.ctl("set-qos", puppet.selector, "standard")
        assert server.workload(puppet.pid)["class"] == "standard"
        assert ("set", "background") in events(ALICE) - events(BOB)
        assert ("set", "standard") in events(BOB) - events(ALICE)
        assert not json.loads(run_as(server, ALICE, "status", "--json").stdout)["workloads"]


def test_a_connection_loses_the_rights_that_its_process_gives_up(server):
    ask = ("client.send(client.call('/tierd.v1.Tiering/{}', b'')) and "
           "client.await_text({!r}).decode('latin1')")
    server.ctl("set-qos", "comm=secret", "standard")
    with Puppet(server) as puppet:
        puppet("client = RawClient(server, 0)")
        assert "comm=secret" in puppet(ask.format("ListQos", b"comm=secret"))
        puppet(f"become({ALICE})")
        assert puppet(ask.format("DefineClass", b"only the host's root"))


def test_a_shim_registers_again_when_its_process_changes_user(server):
    def managed_for(uid):
        entries = json.loads(run_as(server, uid, "history", "--json").stdout)["entries"]
        return any(entry["event"] == "managed" for entry in entries)

    with Puppet(server, ALICE) as puppet:
        # An empty registration, on a stream that stays open.
        puppet(f"client = RawClient(server, {ALICE}); from harness.raw_client import DATA, frame")
        puppet("client.send(client.call('/tierd.v1.Shim/Attach') + "
               "frame(DATA, 0, client.stream, bytes([0, 0, 0, 0, 2, 10, 0])))")
        wait_for(lambda: server.workload(puppet.pid), "the registration")
        assert managed_for(ALICE)
        puppet(f"become({BOB})")
        wait_for(lambda: not server.workload(puppet.pid), "the stream to be ended")


def test_a_double_fork_stays_under_its_assignment(server):
    with Puppet(server, ALICE) as puppet:
        server.ctl("set-qos", puppet.selector, "background", "fast-max=1G", "--children")
        if "may be missed" in server.ctl("status"):
            pytest.skip("forks cannot be watched here")
        orphan = int(puppet("subprocess.check_output('setsid sleep 600 >/dev/null & echo $!', "
                            "shell=True, text=True)"))
        try:
            assert wait_for(lambda: server.workload(orphan), "the orphan")["class"] == "background"
            refusal = run_as(server, ALICE, "set-qos", f"pid={orphan}", "standard")
            assert "administrator's" in refusal.stderr
            time.sleep(2)
            assert server.workload(orphan)
        finally:
            os.kill(orphan, signal.SIGKILL)


def test_a_container_sees_no_history_of_one_that_had_its_number(server):
    script = (f"readlink /proc/self/ns/pid; sleep 0.05; {TIERCTL} history --json | grep -c event; "
              f"{TIERCTL} set-qos pid=1 background >/dev/null; "
              f"{TIERCTL} history --json | grep -c event")
    namespaces = set()
    for _ in range(20):
        result = subprocess.run(["unshare", "-pf", "--mount-proc", "sh", "-c", script], text=True,
                                env=server.env, capture_output=True, timeout=60)
        if "unshare:" in result.stderr:
            pytest.skip(result.stderr.strip())
        namespace, before, after = result.stdout.split()
        assert int(before) == 0 < int(after)
        if namespace in namespaces:
            return
        namespaces.add(namespace)
        time.sleep(0.2)
    pytest.skip("this kernel did not reuse a namespace's number")
