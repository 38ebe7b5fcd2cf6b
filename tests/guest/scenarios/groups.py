"""Cgroups, units, pods and containers."""
import contextlib
import json
import subprocess
import threading
import time
from pathlib import Path

from harness import BUILD, MIB, TIERCTL, Server, wait_for
from harness.cgroup import Cgroup, shown_afterwards
from harness.container import Container, bind
from harness.guest import in_cgroup, make_cgroup, scenario, stop_kernel_tiering, write_setting
from harness.holder import Holder

POD = "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"
NO_DAMON = "[sources]\ndamon = off\n"


def class_of(server, pid):
    return (server.workload(pid) or {}).get("class")


def start_container(server, cgroup, script):
    """With its own pid namespace."""
    return Container(server.directory, cgroup, ["sh", "-c", script], [bind(server.socket)],
                     env=[f"TIERD_SOCKET={server.socket}"]).process


def members(cgroup):
    return [int(pid) for pid in Path(f"/sys/fs/cgroup{cgroup}/cgroup.procs").read_text().split()]


@scenario()
def containers_are_picked_up_by_rule():
    stop_kernel_tiering()
    systemd_pod = f"kubepods-besteffort-pod{POD.replace('-', '_')}.slice"
    with Server(NO_DAMON + "[kubernetes]\nenabled = on") as server:
        for cgroup, expected in (
                (f"/kubepods/pod{POD[::-1]}/app", "latency-sensitive"),
                (f"/kubepods.slice/kubepods-besteffort.slice/{systemd_pod}/cri-app.scope",
                 "background")):
            container = start_container(
                server, cgroup, f"sleep 600 & echo ready; read _; {TIERCTL} get-qos pid=1 --json | "
                f"tr -d '\\n'; echo; {TIERCTL} define-class x 2>&1; "
                f"exec {BUILD}/tests/clients/reporter")
            assert container.stdout.readline() == "ready\n"
            started = time.monotonic()
            assert len(members(cgroup)) == 2
            wait_for(lambda: all(class_of(server, pid) == expected for pid in members(cgroup)),
                     "the container and its child")
            print(f"picked up after {time.monotonic() - started:.1f} s")

            print(file=container.stdin, flush=True)
            assert json.loads(container.stdout.readline())["class"] == expected
            assert "only the host's root" in container.stdout.readline()
            decision = json.loads(container.stdout.readline())
            assert (decision["pid"], decision["class"]) == (1, expected)
            assert server.workload(min(members(cgroup)))["shim"]["runtime"] == "reporter"

        server.ctl("set-qos", f"pod={POD.upper()}", "standard")
        wait_for(lambda: class_of(server, members(cgroup)[0]) == "standard", "the pod's own rule")
        assert f"ahead of pod={POD} (kubernetes)" in server.ctl("explain",
                                                                f"pid={members(cgroup)[0]}")


@scenario()
def a_group_shares_one_budget_while_cgroups_come_and_go():
    stop_kernel_tiering()
    stop = threading.Event()

    def churn():
        while not stop.is_set():
            passing = make_cgroup("batch/passing")
            subprocess.run([*in_cgroup(passing), "true"], check=True)
            passing.rmdir()

    with Server(NO_DAMON + "[rule]\ncgroup = /batch\nclass = standard\nfast-max = 40M") as server:
        server.ctl("set-qos", "unit=cache", "background")
        batch = Cgroup("/batch")
        churner = threading.Thread(target=churn, daemon=True)
        churner.start()
        with Holder(32, prefix=in_cgroup(make_cgroup("batch/a"))) as first, \
                Holder(32, prefix=in_cgroup(make_cgroup("batch/z"))) as second:
            with shown_afterwards(batch, status=lambda: server.ctl("status")):
                wait_for(lambda: batch.fast_bytes() <= 40 * MIB, "the group's limit", 60, 0.5)
            stop.set()
            churner.join()
            assert batch.fast_bytes() > 24 * MIB

            bare = make_cgroup("system.slice") / "cache.service"
            bare.mkdir()
            write_setting(bare / "cgroup.procs", second.pid)
            wait_for(lambda: class_of(server, second.pid) == "background", "the move")
            wait_for(lambda: "no memory controller" in server.ctl("status"), "the warning")
            write_setting("/sys/fs/cgroup/cgroup.procs", second.pid)
            wait_for(lambda: not server.workload(second.pid), "its release")
            assert class_of(server, first.pid) == "standard"


@scenario()
def units_are_found_or_named_and_a_name_lifts_no_limit():
    def holder_in(path):
        return stack.enter_context(Holder(1, prefix=in_cgroup(make_cgroup(path))))

    with Server(NO_DAMON + "[sources]\ntimer = off\n[kubernetes]\nenabled = on\n"
                "[class background]\nfast-max = 1G") as server, contextlib.ExitStack() as stack:
        instance = holder_in("system.slice/system-worker.slice/worker@1.service")
        of_user = holder_in("user.slice/user-1000.slice/user@1000.service/app.slice/sync.service")
        redis = holder_in("system.slice/redis-server.service")
        in_pod = holder_in(f"kubepods/besteffort/pod{POD}")
        for unit in "worker@", "sync", "redis":
            server.json("set-qos", f"unit={unit}", "standard", "fast-max=1G")
        wait_for(lambda: server.json("status")["warnings"][-2:] == [
            "unit=redis.service matches no process; did you mean unit=redis-server.service?",
            "unit=sync.service matches no process; did you mean unit=sync.service user=1000?"],
            "the near misses")
        server.json("set-qos", "unit=sync", "user=1000", "standard")
        wait_for(lambda: class_of(server, of_user.pid) == "standard", "the user's service")

        server.json("set-qos", "comm=holder", "latency-sensitive")
        wait_for(lambda: class_of(server, redis.pid) == "latency-sensitive", "the name")
        assert [class_of(server, each.pid) for each in (of_user, instance, in_pod)] == [
            "latency-sensitive", "standard", "background"]


@scenario(("6.1",))
def a_cgroup_v1_host_is_reported_and_served():
    subprocess.run("umount /sys/fs/cgroup && mount -t tmpfs none /sys/fs/cgroup && "
                   "mkdir /sys/fs/cgroup/systemd && "
                   "mount -t cgroup -o none,name=systemd none /sys/fs/cgroup/systemd",
                   shell=True, check=True)
    unit = Path("/sys/fs/cgroup/systemd/system.slice/cache.service")
    unit.mkdir(parents=True)
    with Server() as server, Holder(prefix=in_cgroup(unit)) as holder:
        server.ctl("set-qos", "unit=cache", "background")
        wait_for(lambda: class_of(server, holder.pid) == "background", "the unit")
        assert "does not use cgroup v2" in server.ctl("status")
