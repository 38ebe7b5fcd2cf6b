"""Declared sets, compare-and-set, the checks on classes and reservations, and capacity."""
import json
import re
import signal
import subprocess

import grpc
import pytest

from harness import BUILD, MIB, ROOT, Server, wait_for
from harness.holder import Holder
from harness.stock_client import failure_of
from ops.support import METRICS, QUICK_ROUNDS, changes, error_of, reload, scrape

Code = grpc.StatusCode
GOLD = {"name": "gold", "priority": 700, "max-slowdown": "3.3%", "fast-max": "1G"}
DB = {"selector": "unit=db", "class": "gold", "fast-min": "1000001", "fast-max": "none"}
BATCH = {"selector": "cgroup=//batch/", "class": "background"}


def apply(server, *flags, **lists):
    reply = server.json("apply", "-", *flags, input=json.dumps(lists))
    return [reply[count] for count in ("created", "updated", "removed", "unchanged")]


def refusal(server, *flags, **lists):
    return error_of(server, "apply", "-", *flags, input=json.dumps(lists))


def disk(server):
    return {path.name: path.read_bytes() for path in server.state.glob("tierd.db*")
            if not path.name.endswith("-shm")}


def test_what_holds_already_is_not_written(server):
    wanted = dict(classes=[GOLD], assignments=[DB, BATCH])
    difference = server.ctl("apply", "-", "--dry-run", input=json.dumps(wanted))
    assert "+ unit=db gold fast-min=1000001 fast-max=none" in difference and not changes(server)
    assert apply(server, "--owner", "a", **wanted) == [3, 0, 0, 0]
    exported, before = server.json("export"), disk(server)
    assert exported["classes"] == [{**GOLD, "owner": "a"}]
    assert exported["assignments"] == [{**DB, "owner": "a"}, {**BATCH, "owner": "a"}]

    assert apply(server, "--owner", "a", "--prune", **wanted) == [0, 0, 0, 3]
    assert apply(server, **exported) == [0, 0, 0, 3]
    server.ctl("define-class", "gold", "priority=700", "max-slowdown=3.3%", "fast-max=1G")
    server.ctl("clear-qos", "unit=absent")
    server.ctl("delete-class", "absent")
    assert disk(server) == before
    server.stop()
    assert server.start().json("export") == exported
    server.ctl("set-qos", "cgroup=/batch", "background")
    assert len(changes(server)) == 3, "another spelling is no change"


def test_export_is_exact(server, client):
    client.DefineClass(qos_class=dict(
        name="odd", weight=1 / 3, tiers=["TIER_SLOW"], promotion_target=0.07, window_ms=1001,
        sample_interval_us=123457, swap_after_s=86401, drop_cache="DROP_CACHE_OFF",
        limits={"max_slowdown": 0.1 + 0.2, "fast_max_bytes": (1 << 50) + 1, "policy": "pact"}))
    client.SetQos(selector={"comm": 'a "long\tname" of ü user=x', "uid": 7}, class_name="odd")
    client.SetQos(selector={"comm": "b user=x"}, class_name="odd")
    with Server() as other:
        assert apply(other, **server.json("export")) == [3, 0, 0, 0]
        assert other.ctl("export") == server.ctl("export")


def test_prune_keeps_to_its_owner(server):
    server.ctl("set-qos", "unit=by-hand", "standard")
    apply(server, "--owner", "a", classes=[GOLD], assignments=[DB])
    apply(server, "--owner", "b", assignments=[BATCH])
    assert refusal(server, "--owner", "b", assignments=[DB])["code"] == "failed-precondition"
    assert refusal(server, "--prune")["code"] == refusal(server, "--owner=")["code"] == "usage"
    assert apply(server, "--owner", "b", "--force", assignments=[DB]) == [0, 1, 0, 0]
    assert "still used by unit=db" in refusal(server, "--owner", "a", "--prune")["message"]
    assert apply(server, "--owner", "b", "--prune") == [0, 0, 2, 0]
    assert apply(server, "--owner", "a", "--prune") == [0, 0, 1, 0]
    assert [each["name"] for each in server.json("get-qos")["assignments"]] == [
        "unit=by-hand.service"]


def test_one_bad_item_stops_all(server, client):
    for bad, complaint in [
            ({"selector": "unit=x", "class": "glod"}, "unit=x.service: unknown class 'glod'"),
            ({"selector": "unit=db.service", "class": "gold"}, "listed twice"),
            ({"selector": "unit=x", "class": "gold", "fast-min": "2G"}, "fast-max"),
            ({"selector": "unit=x", "class": "gold", "fast_mn": 1}, "assignment 2: unknown"),
            ({"selector": "unit=x", "class": "gold", "max-slowdown": 0.03}, "3%"),
            ({"selector": "pid=4194304", "class": "gold"}, "no process"), (7, "an object")]:
        assert complaint in refusal(server, classes=[GOLD], assignments=[DB, bad])["message"]
    assert "asignments" in refusal(server, "--owner", "a", "--prune", asignments=[])["message"]
    assert failure_of(client.Apply, classes=[{"name": "cut"}], more=True) == Code.INVALID_ARGUMENT
    assert not changes(server) and server.json("export")["etag"] == "absent"


def test_a_set_larger_than_a_message(state_in_memory, server):
    many = [{"selector": f"cgroup=/{'x' * 490}/{n}", "class": "standard"} for n in range(3000)]
    reply = server.json("apply", "-", input=json.dumps({"assignments": many}))
    assert reply["created"] == 3000 > len(reply["changes"]) > 1000
    assert apply(server, **server.json("export")) == [0, 0, 0, 3000]


def test_compare_and_set(server, client):
    db = {"unit": "db"}
    first = client.SetQos(selector=db, class_name="standard", etag="absent")
    assert (first.selector.unit, first.requested_selector.unit) == ("db.service", "db")
    whole = server.json("export")["etag"]
    second = client.SetQos(selector=db, class_name="background", etag=first.etag)
    for stale in "absent", first.etag:
        assert failure_of(client.SetQos, selector=db, class_name="standard",
                          etag=stale) == Code.ABORTED
        assert error_of(server, "clear-qos", "unit=db", "--etag", stale)["code"] == "aborted"
        assert refusal(server, assignments=[{**DB, "etag": stale}])["code"] == "aborted"
    assert refusal(server, "--etag", whole)["code"] == "aborted"
    assert failure_of(client.ClearQos, selector=db, etag="1") == Code.INVALID_ARGUMENT
    assert apply(server, "--etag", server.json("export")["etag"], classes=[GOLD]) == [1, 0, 0, 0]
    assert client.ClearQos(selector=db, etag=second.etag).existed

    [gold] = [each for each in client.ListClasses().classes if each.name == "gold"]
    gold.priority = 701
    changed = client.DefineClass(qos_class=gold)
    assert failure_of(client.DefineClass, qos_class=gold) == Code.ABORTED
    assert failure_of(client.DeleteClass, name="gold", etag=gold.etag) == Code.ABORTED
    assert client.DeleteClass(name="gold", etag=changed.etag).existed


def test_a_class_must_suit_its_assignments():
    with Server("[class kept]\ntiers = fast,slow\n[class low]\nfast-max = 1M") as server:
        server.ctl("define-class", "low")
        server.ctl("set-qos", "unit=a", "low", "fast-min=200M")
        server.ctl("set-qos", "unit=b", "kept", "fast-min=200M")
        for command in ("define-class", "low", "fast-max=50M"), ("delete-class", "low"):
            error = error_of(server, *command)
            assert error["code"] == "failed-precondition" and "unit=a.service" in error["message"]
        assert apply(server, classes=[{"name": "low", "fast-max": "50M"}],
                     assignments=[{"selector": "unit=a", "class": "low"}]) == [0, 2, 0, 0]

        server.configure("[class kept]\nfast-max = 50M")
        server.process.send_signal(signal.SIGHUP)
        [warning] = wait_for(lambda: [each for each in server.json("status")["coded_warnings"]
                                      if each["code"] == "reload-failed"], "the refusal")
        assert "would not suit unit=b.service" in warning["message"]


def test_a_limit_of_the_class_can_be_lifted(server):
    server.ctl("define-class", "tight", "fast-min=1M", "fast-max=2M", "max-slowdown=1%",
               "policy=pact")
    with Holder() as holder:
        for key, field, value in [("fast-min", "fast_min_bytes", None),
                                  ("fast-max", "fast_max_bytes", None),
                                  ("max-slowdown", "max_slowdown", None),
                                  ("policy", "policy", "payoff")]:
            server.ctl("set-qos", holder.selector, "tight", f"{key}=none")
            assert server.workload(holder.pid)["limits"] == {
                "fast_min_bytes": MIB, "fast_max_bytes": 2 * MIB, "max_slowdown": 0.01,
                "policy": "pact", field: value}


def test_reservations_and_headroom():
    with Server(QUICK_ROUNDS + METRICS) as server:
        [fast] = server.json("capacity")["tiers"]
        size = fast["capacity_bytes"]
        assert 0 < fast["headroom_bytes"] < size - fast["used_bytes"]
        most = f"fast-min={size * 4 // 5}"
        server.ctl("set-qos", "unit=a", "standard", most, "--no-overcommit")
        server.ctl("set-qos", "unit=a", "background", most, "--no-overcommit")
        assert error_of(server, "set-qos", "unit=b", "standard", most,
                        "--no-overcommit")["code"] == "resource-exhausted"
        server.ctl("set-qos", "unit=b", "standard", most)
        [fast] = server.json("capacity")["tiers"]
        assert (fast["reserved_bytes"], fast["headroom_bytes"]) == (size * 4 // 5 * 2, 0)
        wait_for(lambda: 'tierd_warnings{code="matches-nothing"} 2' in scrape(server),
                 "the rules to be tried")
        metrics = dict(re.findall(r"(?m)^tierd_(\S+) (\S+)", scrape(server)))
        assert int(metrics['tier_reserved_bytes{tier="fast"}']) == fast["reserved_bytes"]
        assert metrics['warnings{code="overcommitted"}'] == "1"
        assert metrics['warnings{code="reload-failed"}'] == "0"

        reload(server, "[reservations]\novercommit = off")
        server.ctl("set-qos", "unit=b", "standard", f"fast-min={size // 2}")
        server.ctl("set-qos", "unit=c", "standard")
        assert error_of(server, "define-class", "standard", most)["code"] == "resource-exhausted"


@pytest.mark.parametrize("stopped, arguments, code", [
    (False, ["get-qos", "unit=absent"], "not-found"), (False, ["staus"], "usage"),
    (False, ["record", "pid=4194304", "recording"], "not-found"),
    (False, ["restore", "/nonexistent"], "failed"),
    (True, ["get-qos", "unit=absent"], "unavailable"), (True, ["events"], "unavailable"),
    (True, ["health"], "unavailable")])
def test_errors_have_codes(server, stopped, arguments, code):
    if stopped:
        server.stop()
    assert error_of(server, *arguments, cwd=server.directory)["code"] == code


def test_the_reconciler(server, tmp_path):
    def classes():
        return {each["name"]: each["class"] for each in server.json("get-qos")["assignments"]}

    def want(*units):
        (tmp_path / "draft").write_text(json.dumps({"assignments": [
            {"selector": {"unit": unit}, "class_name": "standard"} for unit in units]}))
        (tmp_path / "draft").rename(tmp_path / "wanted.json")

    want("a", "b")
    with subprocess.Popen(
            ["/usr/bin/python3", ROOT / "deploy/examples/reconcile.py", "me", "wanted.json"],
            env={**server.env, "TIERD_PROTOSET": BUILD / "gen/descriptors.pb"},
            cwd=tmp_path) as reconciler:
        try:
            wait_for(lambda: len(classes()) == 2, "the first pass", 60)
            server.ctl("set-qos", "unit=a", "background")
            wait_for(lambda: set(classes().values()) == {"standard"}, "the repair", 30)
            server.kill()
            want("a")
            server.start()
            wait_for(lambda: classes() == {"unit=a.service": "standard"}, "the pruning", 60)
        finally:
            reconciler.terminate()
    assert [entry["event"] for entry in changes(server)] == [*["set"] * 4, "cleared"]
