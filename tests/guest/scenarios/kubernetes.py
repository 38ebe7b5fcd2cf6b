"""The DaemonSet, with runc standing in for a cluster."""
import json
import os
import subprocess
import tempfile
from pathlib import Path

import yaml

from harness import BUILD, MIB, ROOT, TIERCTL, node_bytes, wait_for
from harness.cgroup import Cgroup
from harness.container import Container, bind, capabilities, mount
from harness.guest import ONE_NODE, scenario, stop_kernel_tiering
from harness.services import Postgres
from harness.services.judge import assert_it_sheds, prepare_guest

POD = "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"
IMAGE_GID = 999  # of the group that installing the package makes
OWN_NAMESPACES = ["network", "ipc", "uts", "cgroup"]
# What the kubelet asks of every container that is not privileged.
PROTECTED = {"readonlyPaths": ["/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys"],
             "maskedPaths": ["/proc/kcore", "/proc/keys", "/proc/timer_list", "/sys/firmware"]}


def volume_source(directory, volume, objects):
    if "hostPath" in volume:
        (path := Path(volume["hostPath"]["path"])).mkdir(exist_ok=True)
        return path
    assert volume["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
    for name, text in objects["ConfigMap"]["data"].items():
        (directory / name).write_text(text)
    return directory


def read_manifest():
    return {document["kind"]: document for document in
            yaml.safe_load_all((ROOT / "deploy/kubernetes/tierd.yaml").read_text())}


def start_daemon_set(directory, objects):
    """As the kubelet would; returns once the readiness probe passes."""
    pod = objects["DaemonSet"]["spec"]["template"]["spec"]
    [spec] = pod["containers"]
    security = spec["securityContext"]
    sources = {volume["name"]: volume_source(Path(tempfile.mkdtemp(dir=directory)), volume, objects)
               for volume in pod["volumes"]}
    assert security["capabilities"]["drop"] == ["ALL"]
    (groups := directory / "group").write_text(f"tierd:x:{IMAGE_GID}:\n")
    server = Container(
        directory, "/kubepods/burstable/pod" + POD[::-1] + "/tierd", spec["command"],
        [mount("sysfs", "/sys", "ro"), mount("cgroup", "/sys/fs/cgroup", "ro"),
         bind(groups, "/etc/group"),
         *(bind(sources[entry["name"]], entry["mountPath"], "ro" if entry.get("readOnly") else "rw")
           for entry in spec["volumeMounts"])],
        OWN_NAMESPACES + ([] if pod["hostPID"] else ["pid"]),
        read_only=security["readOnlyRootFilesystem"], linux=PROTECTED,
        process={"capabilities": capabilities(security["capabilities"]["add"]),
                 "oomScoreAdj": {"system-node-critical": -997}[pod["priorityClassName"]]})
    wait_for(lambda: server.run(*spec["readinessProbe"]["exec"]["command"]).returncode == 0,
             "the readiness probe", 120, 0.5)
    server.output(*spec["livenessProbe"]["exec"]["command"])
    return server, spec["ports"][0]["containerPort"]


@scenario()
def the_daemon_set_tiers_a_pod():
    stop_kernel_tiering()
    subprocess.run(["mount", "-t", "tmpfs", "none", "/var/lib"], check=True)
    directory = Path(os.environ["TMPDIR"])
    objects = read_manifest()
    server, port = start_daemon_set(directory, objects)
    pod = Container(directory, f"/kubepods/besteffort/pod{POD}/app",
                    [BUILD / "tests/clients/reporter", 64], [bind("/run/tierd", None, "ro")],
                    ["pid", *OWN_NAMESPACES], process={"user": {"uid": 1000, "gid": 1000}})
    decisions = map(json.loads, pod.process.stdout)
    assert next(decisions)["class"] == "background"

    status = json.loads(server.output("tierctl", "status", "--json"))
    [pid] = (workload["pid"] for workload in status["workloads"] if workload["comm"] == "reporter")
    working = {entry["name"] for entry in status["sources"] if entry["state"] != "unavailable"}
    assert working >= {"timer", "damon"}, status["sources"]
    assert "CAP_" not in server.output("tierctl", "doctor")
    server.output("tierctl", "set-qos", f"pod={POD}", "standard", "fast-max=24M")
    wait_for(lambda: node_bytes(pid).get(1, 0) >= 40 * MIB, "its pages to move", 90, 0.5)
    wait_for(lambda: f'assignment="pod={POD}",tier="slow"' in server.output(
        "busybox", "wget", "-qO-", f"http://127.0.0.1:{port}/metrics"), "the metrics")
    assert pod.run("tierctl", "define-class", "mine").returncode == 1
    assert "only the host's root may" in subprocess.run(
        ["setpriv", "--reuid=1000", f"--regid={IMAGE_GID}", "--clear-groups",
         "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search",
         TIERCTL, "define-class", "mine"], capture_output=True, text=True).stderr

    assert server.stop() == 0
    start_daemon_set(directory, objects)
    assert next(d for d in decisions if d["session"] == 2)["class"] == "standard"


@scenario(long=True, disk=Postgres.disk, timeout=600, **ONE_NODE)
def the_daemon_set_shrinks_postgres():
    """The cgroup and the files are another user's, and the pod may swap."""
    prepare_guest()
    subprocess.run(["mount", "-t", "tmpfs", "none", "/var/lib"], check=True)
    cgroup = Cgroup(f"/kubepods/besteffort/pod{POD}/db")
    cgroup.give_to(Postgres.owner())
    with Postgres(cgroup) as postgres:
        before = cgroup.fast_bytes()
        server, _ = start_daemon_set(Path(os.environ["TMPDIR"]), read_manifest())
        assert "CAP_" not in server.output("tierctl", "doctor")
        assert_it_sheds(postgres, before, f"pod={POD}",
                        lambda: json.loads(server.output("tierctl", "status", "--json")))
