"""In the guest: the DaemonSet beside a real containerd. The test plays the kubelet."""
import hashlib
import io
import json
import os
import re
import subprocess
import tarfile
from pathlib import Path

import grpc

from guest.scenarios.kubernetes import POD, read_manifest, start_daemon_set
from harness import BUILD, MIB, UNPACKED, wait_for
from harness.cgroup import Cgroup, group_of
from harness.guest import add_zram, shell, stop_kernel_tiering
from harness.protobuf import field, map_field

PACKAGE = UNPACKED / "containerd-trixie"
SOCKET = "/run/containerd/containerd.sock"
IMAGE = "localhost/hotset:1"
STATIC_POD = "3f2a9c0d5e7b41a68c19d2e4f6a8b0c1"
CONFIG = f"""version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{IMAGE}"
disable_apparmor = true
containerd.snapshotter = "native"
cni.conf_dir = "/run/cni"
[plugins."io.containerd.nri.v1.nri"]
disable = false
plugin_request_timeout = "60s"
plugin_registration_timeout = "60s"
"""


def archive(files):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755
            tar.addfile(entry, io.BytesIO(content))
    return out.getvalue()


def image():
    """A sandbox's image that holds memory itself, so that a pod needs no other container."""
    program = BUILD / "tests/hotset"
    libraries = re.findall(r"/\S+", subprocess.check_output(["ldd", program], text=True))
    layer = archive({"hotset": program.read_bytes(),
                     **{path[1:]: Path(path).read_bytes() for path in libraries}})
    config = {"architecture": "amd64", "os": "linux",
              "config": {"Entrypoint": ["/hotset", "mib=64", "hot=8", "cold=0", "seconds=900"]},
              "rootfs": {"type": "layers",
                         "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]}}
    manifest = [{"Config": "config.json", "RepoTags": [IMAGE], "Layers": ["layer.tar"]}]
    return archive({"layer.tar": layer, "config.json": json.dumps(config).encode(),
                    "manifest.json": json.dumps(manifest).encode()})


class Containerd:
    def __init__(self, directory):
        os.environ["PATH"] += f":{PACKAGE}/usr/bin"
        (config := directory / "containerd.toml").write_text(CONFIG)
        subprocess.Popen(["containerd", "--config", config, "--log-level", "warn"])
        wait_for(Path(SOCKET).exists, "containerd", 120)
        subprocess.run(["ctr", "--connect-timeout", "60s", "-n", "k8s.io", "images", "import",
                        "--snapshotter", "native", "-"], input=image(), check=True)
        self.channel = grpc.insecure_channel(f"unix:{SOCKET}")
        wait_for(self.has_image, "the image", 60, 0.5)

    def call(self, method, request):
        return self.channel.unary_unary(f"/runtime.v1.{method}")(request, timeout=120)

    def has_image(self):
        try:
            return self.call("ImageService/ImageStatus", field(1, field(1, IMAGE)))
        except grpc.RpcError:
            return False

    def run_pod(self, uid, annotations):
        """A Burstable pod on the node's network. Returns its cgroup."""
        cgroup = Cgroup(f"/kubepods/burstable/pod{uid}")
        metadata = field(1, field(1, uid), field(2, uid), field(3, "default"))
        node_network = field(2, field(1, field(1, 2)))
        linux = field(8, field(1, cgroup.path), node_network)
        self.call("RuntimeService/RunPodSandbox",
                  field(1, metadata, map_field(7, annotations), linux))
        return cgroup


def annotate_pods():
    stop_kernel_tiering()
    shell("mount -t tmpfs none /var/lib && mount -t tmpfs none /opt")
    directory = Path(os.environ["TMPDIR"])
    runtime = Containerd(directory)
    early = runtime.run_pod(STATIC_POD, {"tierd/class": "background", "tierd/fast-max": "24M"})
    server, _ = start_daemon_set(directory, read_manifest())

    def class_of(uid):
        status = json.loads(server.output("tierctl", "status", "--json"))
        return group_of(status, f"pod={uid}").get("assignment", {}).get("class")

    def doctor_says(text):
        wait_for(lambda: text in server.output("tierctl", "doctor"), repr(text), 60, 1)

    wait_for(lambda: class_of(STATIC_POD) == "background", "the class that it asked for", 60, 1)
    wait_for(lambda: early.node_bytes()[1] >= 36 * MIB, "its pages to move", 90, 0.5)

    late = runtime.run_pod(POD, {"tierd/class": "latency-sensitive"})
    doctor_says(f"pod={POD} are ignored: 'latency-sensitive' is not among the allowed-classes")
    assert class_of(POD) == "standard"

    doctor_says("the node has no swap")
    [sandbox] = (path for path in late.directory.iterdir() if path.is_dir())
    Cgroup("", sandbox).write("memory.swap.max", 0)
    add_zram()
    doctor_says("1 of 3 pods may not swap")
