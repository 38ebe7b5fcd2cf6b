"""What a release itself writes opens whole today. `make test-promises` runs this."""
import json

import pytest

from harness import TIERCTL, TIERD, Server, wait_for
from harness.holder import Holder
from ops.support import QUICK_ROUNDS, output_of

ORDERS = """\
define-class cache priority=250 weight=2.5 tiers=fast,slow demote-after=45s swap-after=90s \
    sample-interval=500us window=3s promotion-target=4% fast-min=64M fast-max=6G max-slowdown=3% \
    policy=pact:cooling=0.5
define-class sparse priority=50
set-qos unit=example-db cache fast-min=512M fast-max=5G
set-qos cgroup=/example/batch background max-slowdown=10% policy=hotness
set-qos comm=exämple sparse fast-max=0
set-qos pod=0a1b2c3d-0000-4000-8000-123456789abc latency-sensitive
set-qos unit=example-gone standard
clear-qos unit=example-gone
calibrate --size 1M"""
TRACE_FACTS = ("format", "samples", "lost_samples", "seconds", "stalled_fraction",
               "footprint_bytes")


def old_server(release, config):
    server = Server(config)
    server.command[0] = release.build / "bin/tierd"
    return server


def ask(tierctl, server, *words):
    return json.loads(output_of(tierctl, *words, "--json", env=server.env))


def contents(tierctl, server):
    """All that a user can get back out of the database. The history is oldest first."""
    classes = ask(tierctl, server, "classes")["classes"]
    return {"classes": {entry["name"]: entry for entry in classes if entry["origin"] == "api"},
            "assignments": {entry["name"]: entry
                            for entry in ask(tierctl, server, "get-qos")["assignments"]},
            "history": dict(enumerate(reversed(ask(tierctl, server, "history")["entries"]))),
            "latency_ns": ask(tierctl, server, "status")["tiers"][0]["latency_ns"]}


def losses(before, after, path=""):
    """Today's may hold more."""
    if not isinstance(before, dict) or not isinstance(after, dict):
        return [] if before == after else [f"{path} was {before!r}, and is {after!r}"]
    return [loss for key in before for loss in losses(before[key], after.get(key), f"{path}.{key}")]


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_its_database(release, ending):
    """After a kill, the contents are still in the write-ahead log."""
    tierctl = release.build / "bin/tierctl"
    with old_server(release, QUICK_ROUNDS + "[tiers]\nfast = 0") as server, Holder() as holder:
        for order in *ORDERS.splitlines(), f"set-qos {holder.selector} cache":
            output_of(tierctl, *order.split(), env=server.env)
        wait_for(lambda: "placement" in output_of(tierctl, "history", env=server.env), "a round")
        before = contents(tierctl, server)
        assert (len(before["classes"]), len(before["assignments"])) == (2, 5)
        assert len(before["history"]) > 7
        getattr(server, ending)()

        server.command[0] = TIERD
        for unit in "example-first", "example-second":
            server.start()
            wait_for(lambda: "calibrated" in server.ctl("status"), "the stored latencies")
            assert losses(before, contents(TIERCTL, server)) == []
            assert server.json("set-qos", f"unit={unit}", "cache")["class"] == "cache"
            server.stop()


@pytest.mark.parametrize("name", ["trace", "trace.gz"])
def test_its_recording(release, tmp_path, name):
    tierctl, path = release.build / "bin/tierctl", tmp_path / name
    with old_server(release, QUICK_ROUNDS) as server, Holder(16, "threads") as holder:
        if any(source["name"] == "timer" and source["state"] == "unavailable"
               for source in ask(tierctl, server, "status")["sources"]):
            pytest.skip("tierd cannot sample on this host")
        ask(tierctl, server, "set-qos", holder.selector, "standard")
        holder.process.stdin.write(b"\n")
        wait_for(lambda: ask(tierctl, server, "status")["workloads"][0]["samples"], "samples", 60)
        written = ask(tierctl, server, "record", holder.selector, path, "--duration", "1s")
    then, now = (ask(program, server, "replay", path, "payoff") for program in (tierctl, TIERCTL))
    assert now["samples"] == written["samples"] > 0
    assert {key: now[key] for key in TRACE_FACTS} == pytest.approx(
        {key: then[key] for key in TRACE_FACTS})
