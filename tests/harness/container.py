"""Containers under runc, in the guest."""
import json
import subprocess
import tempfile
from pathlib import Path

from harness import BUILD, IN_GUEST


def mount(kind, destination, *options):
    return {"type": kind, "source": kind, "destination": destination, "options": options}


def bind(source, destination=None, *options):
    return {**mount("bind", str(destination or source), "rbind", *options), "source": str(source)}


def capabilities(names):
    return {kind: [f"CAP_{name}" for name in names]
            for kind in ("bounding", "effective", "permitted")}


class Container:
    """Without a `root` of its own it sees the host's /usr and the build. `process` and `linux`
    add to those parts of the runtime's configuration."""

    def __init__(self, directory, cgroup, command, mounts=(), namespaces=("pid",), env=(),
                 root=None, read_only=False, process=(), linux=()):
        assert IN_GUEST
        bundle = Path(tempfile.mkdtemp(dir=directory))
        self.name = bundle.name
        if not root:
            (root := bundle / "root").mkdir()
            for link in "bin", "lib", "lib64":
                (root / link).symlink_to(f"usr/{link}")
            mounts = [bind("/usr"), bind(BUILD), *mounts]
        (bundle / "config.json").write_text(json.dumps({
            "ociVersion": "1.0.2", "root": {"path": str(root), "readonly": read_only},
            "process": {"args": list(map(str, command)), "cwd": "/",
                        "env": [f"PATH=/usr/local/bin:/usr/bin:/usr/sbin:{BUILD}/bin", *env],
                        **dict(process)},
            "mounts": [mount("proc", "/proc"), mount("tmpfs", "/dev"), *mounts],
            "linux": {"cgroupsPath": cgroup, **dict(linux),
                      "namespaces": [{"type": kind} for kind in ("mount", *namespaces)]}}))
        self.process = subprocess.Popen(["runc", "run", "--bundle", bundle, self.name],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def run(self, *command):
        return subprocess.run(["runc", "exec", self.name, *map(str, command)], text=True,
                              stdin=subprocess.DEVNULL, capture_output=True)

    def output(self, *command):
        result = self.run(*command)
        assert result.returncode == 0, (command, result.stdout, result.stderr)
        return result.stdout

    def stop(self):
        subprocess.run(["runc", "kill", self.name], check=True)
        return self.process.wait(60)
