"""The samplers in a running server. Page faults stand in for the PMU's load event."""
import os
import shutil
import subprocess
import sys

import pytest

from harness import BUILD, MIB, TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.programs import FAULTER, PAGE_FAULTS, started
from harness.sharer import Sharer
from harness.traces import replay
from harness.users import ALICE, BOB, holder_named, needs_root, run_as

QUICK = "[planner]\ninterval = 200ms\n"


def source(server, name):
    found = next(s for s in server.json("status")["sources"] if s["name"] == name)
    if "not permitted" in found["detail"] or "only x86-64" in found["detail"]:
        pytest.skip(found["detail"])
    return found


@pytest.fixture
def reading():
    """A server, and a process that it samples, which reads a quarter of its 64 MiB."""
    with Server(QUICK) as server, Holder(64, "threads") as holder:
        source(server, "timer")
        server.ctl("set-qos", holder.selector, "standard")
        holder.process.stdin.write(b"\n")
        wait_for(lambda: server.workload(holder.pid)["samples"] > 300, "samples", 60)
        yield server, holder


# Each sample stands for at least the shortest period's misses. By the model a miss takes 90 ns, but
# counted stalls come first, and the event that stands in for those gives each miss one cycle.
@pytest.mark.parametrize("mlp, least_ns, most_ns", [("off", 8100, 1e9), ("core", 15, 8100)])
def test_pebs_samples_a_late_thread_and_weighs_its_misses(tmp_path, mlp, least_ns, most_ns):
    with Server(f"{QUICK}{PAGE_FAULTS}mlp = {mlp}\n") as server, \
            started(sys.executable, "-c", FAULTER) as (process, line):
        assert "from the configuration" in source(server, "pebs")["detail"]
        server.ctl("set-qos", f"pid={process.pid}", "standard", "policy=pact")
        process.stdin.write(b"\n")
        wait_for(lambda: server.workload(process.pid)["samples"] > 200, "samples", 60)
        assert server.workload(process.pid)["sources"] == ["pebs"]
        server.ctl("record", f"pid={process.pid}", tmp_path / "trace", "--duration", "1s")
    samples = [entry.split() for entry in (tmp_path / "trace").read_text().splitlines()
               if entry.startswith("0x")]
    ours = [int(ns) for address, ns in samples if 0 <= int(address, 16) - int(line) < 16 * MIB]
    assert len(ours) > 0.9 * len(samples) and least_ns < sum(ours) / len(ours) < most_ns


def test_doctor_reports_what_the_events_counted():
    with Server(PAGE_FAULTS) as server:
        source(server, "pebs")
        checks = {check["name"]: check for check in server.json("doctor")["checks"]}
    assert checks["pmu samples"]["verdict"] == "ok"
    assert checks["pmu misses"]["verdict"] == "warning", "page faults are not misses"
    assert "for 131072 loads" in checks["pmu misses"]["finding"]
    assert checks["core mlp"]["finding"].startswith("1.0 in a pointer chase")


@pytest.mark.parametrize("event, cause", [
    ("major-faults", "none of its 0 samples"), ("0xffffffffffffffff", "0xffffffffffffffff")])
def test_a_source_that_fails_its_trial_is_named(event, cause):
    with Server(f"[pmu]\nload-event = {event}\n[sources]\nibs = off") as server, Holder() as holder:
        pebs = source(server, "pebs")
        assert pebs["state"] == "unavailable" and cause in pebs["detail"]
        assert cause in " ".join(server.ctl("status").split())
        server.ctl("set-qos", holder.selector, "standard")
        assert server.workload(holder.pid)["sources"] == ["timer"]


def test_a_silent_source_gives_way():
    with Server(QUICK + PAGE_FAULTS) as server, Holder(16, "threads") as holder:
        source(server, "pebs")
        server.ctl("set-qos", holder.selector, "standard")
        assert server.workload(holder.pid)["sources"] == ["pebs"]
        holder.process.stdin.write(b"\n")
        wait_for(lambda: server.workload(holder.pid)["sources"] == ["timer"], "the timer", 120, 0.5)
        assert "pebs is not in use: it stayed silent" in " ".join(server.ctl("status").split())
        wait_for(lambda: server.workload(holder.pid)["samples"] > 20, "its samples", 60)


def test_record_then_replay(reading, tmp_path):
    server, holder = reading
    path = tmp_path / "trace.gz"
    summary = server.json("record", holder.selector, path, "--duration", "2s")
    report = replay(path)
    assert report["samples"] == summary["samples"] > 0 and path.stat().st_mode & 0o77 == 0
    assert 64 * MIB <= report["footprint_bytes"] < 70 * MIB
    before = path.read_bytes()
    assert "--force" in server.run("record", holder.selector, path).stderr
    assert "set-qos" in server.run("record", "pid=1", path, "--force").stderr
    assert path.read_bytes() == before


@pytest.mark.parametrize("ending", ["interrupt", "release", "crash"])
def test_a_recording_that_is_cut_short_is_whole(reading, tmp_path, ending):
    server, holder = reading
    path = tmp_path / "trace"
    recorder = subprocess.Popen([TIERCTL, "record", holder.selector,
                                 path, "--duration", "1h"], env=server.env)
    wait_for(lambda: path.exists() and "\n0x" in path.read_text(), "the first samples", 60)
    {"interrupt": recorder.terminate, "crash": server.kill,
     "release": lambda: server.ctl("clear-qos", holder.selector)}[ending]()
    assert recorder.wait(60) == (ending == "crash")
    assert replay(path, "payoff")["samples"] > 0


def test_advice_finds_the_working_set(reading):
    server, holder = reading
    uncached = "advise", holder.selector, "--observe", "1s", "--cache", "256K"
    advice = server.json(*uncached)
    points = advice["points"]
    assert all(p["low"] <= p["slowdown"] <= p["high"] for p in points)
    assert points[-1]["slowdown"] == 0 and points[0]["slowdown"] > 0.3
    assert points[2]["slowdown"] > 0.4 * points[0]["slowdown"], "a tenth is too little"
    assert points[8]["slowdown"] < 0.1 * points[0]["slowdown"], "two fifths are plenty"
    slower = server.json(*uncached, "--slow-latency", "2us")
    assert slower["points"][0]["slowdown"] > 5 * points[0]["slowdown"]
    assert "###" in server.ctl(*uncached)
    assert "above the fast" in server.run("advise", holder.selector, "--slow-latency", "9").stderr


def test_advice_allows_for_the_cache(reading):
    server, holder = reading
    small, large = (server.json("advise", holder.selector, "--observe", "1s", "--cache", size)
                    for size in ("256K", "1G"))
    assert large["points"][0]["slowdown"] < 0.1 * small["points"][0]["slowdown"]
    assert server.run("advise", holder.selector, "--cache", "lots").returncode == 2


def test_advice_for_a_whole_service(tmp_path):
    shutil.copy(BUILD / "tests/holder", program := tmp_path / f"pair{os.getpid()}")
    selector = f"comm={program.name}"
    with Server(QUICK) as server, Holder(64, "threads", program=program) as busy, \
            Holder(64, program=program):
        source(server, "timer")
        assert "not managed" in server.run("advise", selector).stderr
        busy.process.stdin.write(b"\n")
        server.ctl("set-qos", selector, "standard")
        wait_for(lambda: (server.workload(busy.pid) or {}).get("samples", 0) > 300, "samples", 60)
        advice = server.json("advise", selector, "--observe", "1s", "--cache", "256K")
        points = advice["points"]
        assert advice["pid"] == 0 and 128 << 20 <= advice["resident_bytes"] < 140 << 20
        assert points[0]["slowdown"] > 0.3 and points[5]["slowdown"] < 0.1 * points[0]["slowdown"]


def test_any_selector_leads_to_the_service_that_it_matches(tmp_path):
    shutil.copy(BUILD / "tests/sharer", program := tmp_path / f"four{os.getpid()}")
    selector, path = f"comm={program.name}", tmp_path / "trace"
    with Server(QUICK) as server, Sharer(program=program, mib=64, hot=16, processes=4) as sharer:
        source(server, "timer")
        assert "not managed" in server.run("record", selector, path).stderr
        server.ctl("set-qos", sharer.selector, "standard", "--children")
        wait_for(lambda: all(map(server.workload, sharer.pids)), "all four to be managed")
        wait_for(lambda: server.json("status")["groups"][0]["fast_bytes"] > 64 * MIB, "a survey")

        def recorded():
            summary = server.json("record", selector, path, "--duration", "1s", "--force")
            return summary["samples"] and replay(path, "payoff")

        # Each of the four maps the same 64 MiB.
        assert 64 * MIB <= wait_for(recorded, "samples", 60)["footprint_bytes"] < 72 * MIB
        assert server.json("advise", selector, "--observe", "1s")["name"] == sharer.selector

        recorder = subprocess.Popen([TIERCTL, "record", selector, endless := tmp_path / "endless",
                                     "--duration", "1h"], env=server.env)
        wait_for(lambda: endless.exists() and "\nround" in endless.read_text(), "a round", 60)
        server.ctl("set-qos", f"pid={sharer.pids[1]}", "standard")
        assert "several services" in server.run("advise", selector).stderr
        server.ctl("clear-qos", sharer.selector)
        assert recorder.wait(60) == 0


@needs_root
def test_a_user_records_only_a_service_that_is_all_theirs():
    with Server(QUICK) as server:
        source(server, "timer")
        program = holder_named(server, name := f"own{os.getpid()}")
        arguments = "record", f"comm={name}", "/dev/stdout", "--force", "--duration", "0.4s"
        with Holder(program=program, user=ALICE, group=ALICE) as own:
            server.ctl("set-qos", f"comm={name}", "standard")
            wait_for(lambda: server.workload(own.pid), "it to be managed")
            assert "\nend " in run_as(server, ALICE, *arguments).stdout
            assert "no managed process of yours" in run_as(server, BOB, *arguments).stderr
            with Holder(program=program, user=BOB, group=BOB) as other:
                wait_for(lambda: server.workload(other.pid), "the other to be managed")
                assert "other users' processes" in run_as(server, ALICE, *arguments).stderr


def test_advice_says_when_it_cannot_tell():
    """Nearly all of this program's time is spent in the kernel."""
    with Server(QUICK) as server, started("sh", "-c", "echo; exec dd if=/dev/zero of=/dev/null "
                                          "bs=16M") as (process, _):
        source(server, "timer")
        server.ctl("set-qos", f"pid={process.pid}", "standard")
        result = server.run("advise", f"pid={process.pid}", "--observe", "1s")
        assert "cannot tell" in result.stdout + result.stderr


def test_the_slowdown_has_a_range_and_a_basis(reading):
    server, holder = reading
    workload = server.workload(holder.pid)
    slowdown = workload["slowdown"]
    assert [part["cause"] for part in slowdown["parts"]] == ["sampling"]
    assert 0 < slowdown["low"] < slowdown["value"] < slowdown["high"]
    assert slowdown["basis"] == "measured" and workload["estimated_slowdown"] == slowdown["value"]
    for command in "status", "explain":
        assert "measured" in server.ctl(command, holder.selector)


def test_advice_needs_samples():
    with Server(QUICK) as server, Holder() as holder:
        source(server, "timer")
        server.ctl("set-qos", holder.selector, "standard")
        assert "under load" in server.run("advise", holder.selector, "--observe", "1s").stderr


def test_policy_changes_while_running(reading):
    server, holder = reading
    for policy in "pact:cooling=0.5", "hotness":
        server.ctl("set-qos", holder.selector, "standard", f"policy={policy}")
        before = server.workload(holder.pid)
        assert policy in str(before)
        wait_for(lambda: server.workload(holder.pid)["samples"] > before["samples"], "samples")


def test_calibration_is_kept_until_cleared(server):
    def latency():
        return next((c["finding"] for c in server.json("doctor")["checks"]
                     if c["name"] == "latency"), None)

    assert not server.json("calibrate", "--size", "8M", "--dry-run")["stored"] and not latency()
    nodes = server.json("calibrate", "--size", "8M")["nodes"]
    assert nodes[0]["latency_ns"] > 0 and nodes[0]["k_cycles"] > 0
    assert "latency calibrated" in server.ctl("status")
    stored = latency()
    assert len(nodes) > 1 or f"fast {int(nodes[0]['latency_ns'] + 0.5)} ns" in stored
    server.kill()
    server.start()
    wait_for(lambda: latency() == stored, "the stored latencies")
    assert "90 ns" in server.ctl("calibrate", "--clear") and not latency()
    assert "calibrated" not in server.ctl("status")
