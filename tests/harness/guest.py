"""Run a Python function inside the guest."""
import collections
import ctypes
import importlib
import json
import os
import struct
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from harness import BUILD, IN_GUEST, ROOT, UNPACKED

Scenario = collections.namedtuple("Scenario", "function arguments long machine")
SCENARIOS = []
# For call(): 2 GiB in one node, as on a host whose only other tier is swap.
ONE_NODE = {"fast_mb": 1024, "slow": "ram", "append": "numa=off"}
# For scenario(): Debian's newest kernel, where damon_stat keeps DAMON to itself, and one whose only
# watcher is the idle-page bitmap.
OTHER_KERNELS = "newest", "idle"
# An emulated guest now and then dies without a verdict. Only that is tried again, never a failure.
GUEST_CRASHED, BOOTS = 125, 5


def scenario(kernels=("6.12",), long=False, cases=None, **machine):
    """Mark a function under guest/scenarios as a test. The other keywords are those of call().

    Only `make test-long` runs a long one; `long` may also name the kernels on which it is. With
    `cases`, {argument: more keywords}, there is a test for each argument.

    It gets one CPU unless it asks for more: on a busy host, emulated CPUs that have to interrupt
    each other for every page spend most of their time waiting.
    """
    def register(function):
        for case, more in (cases or {None: {}}).items():
            SCENARIOS.extend(Scenario(function, [case] if cases else [],
                                      long is True or kernel in (long or ()),
                                      {"kernel": kernel, "cpus": 1, **machine, **more})
                             for kernel in kernels)
        return function
    return register


def call(function, *arguments, kernel="6.12", fast_mb=384, slow_mb=1024, timeout=400, disk=None,
         **settings):
    """Boot a guest, call the function there and return its result, which must suit JSON.

    `disk` is a function that gives the path of an image for harness.disk.mount().
    Other keywords become run-in-vm's settings: online="x" is VM_ONLINE=x.
    """
    settings.update(fast_mb=fast_mb, slow_mb=slow_mb, timeout=timeout)
    if disk:
        settings["qemu_args"] = (f"-drive file={os.path.relpath(disk(), ROOT)},"
                                 "format=raw,if=virtio,snapshot=on")
    BUILD.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=BUILD, prefix="scratch-") as scratch:
        env = {f"VM_{name.upper()}": str(value) for name, value in settings.items()}
        command = [ROOT / "tests/guest/run-in-vm", "--kernel", kernel, "env",
                   f"TIERD_BUILD={BUILD}", f"PYTHONPATH={ROOT / 'tests'}",
                   f"XDG_CACHE_HOME={UNPACKED.parent}", sys.executable, "-uBc",
                   "import harness.guest; harness.guest.serve()", function.__module__,
                   function.__name__, json.dumps(arguments)]
        for _ in range(BOOTS):
            status = subprocess.call(command, env={**os.environ, **env, "VM_SCRATCH": scratch},
                                     cwd=ROOT)
            if status != GUEST_CRASHED:
                break
            warnings.warn(f"the guest itself crashed during {function.__name__}")
        assert status == 0, f"{function.__name__} ended with status {status} on Linux {kernel}"
        return json.loads(Path(scratch, "result").read_text())


def hold_a_perf_event():
    """The kernel patches its scheduler for the first event and after the last. QEMU's emulator can
    then run stale code on a busy CPU and crash the guest, so have it done once, while all is quiet.
    """
    perf_event_open, software, dummy = 298, 1, 9
    attributes = struct.pack("IIQ48x", software, 64, dummy)
    assert ctypes.CDLL(None).syscall(perf_event_open, attributes, 0, -1, -1, ctypes.c_long(0)) >= 0


def serve():
    hold_a_perf_event()
    module, name, arguments = sys.argv[1:]
    result = getattr(importlib.import_module(module), name)(*json.loads(arguments))
    Path(os.environ["SCRATCH"], "result").write_text(json.dumps(result))


def shell(command):
    subprocess.run(command, shell=True, check=True, stdout=subprocess.DEVNULL)


def write_setting(path, value):
    assert IN_GUEST, "machine-wide settings are changed in the guest only"
    Path(path).write_text(str(value))


def stop_kernel_tiering():
    write_setting("/proc/sys/kernel/numa_balancing", 0)


def keep_tlbs_fresh():
    """An emulated TLB outlives a real one and hides accessed bits; context switches flush it."""
    for cpu in range(os.cpu_count()):
        subprocess.Popen(["taskset", "-c", str(cpu), "perl", "-e",
                          "select undef, undef, undef, 0.01 while 1"],
                         stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def add_zram(size="2G", backing_device=None):
    assert IN_GUEST
    subprocess.run(["modprobe", "-d", os.environ["KERNEL_DIR"], "zram"], check=True)
    if backing_device:
        write_setting("/sys/block/zram0/backing_dev", backing_device)
    write_setting("/sys/block/zram0/disksize", size)
    for command in "mkswap", "swapon":
        subprocess.run(["busybox", command, "/dev/zram0"], check=True, stdout=subprocess.DEVNULL)


def zram_bytes():
    """The DRAM that zram takes."""
    return int(Path("/sys/block/zram0/mm_stat").read_text().split()[2])


def make_cgroup(path):
    """Returns its directory, with the memory controller enabled all the way down."""
    directory = Path("/sys/fs/cgroup")
    for part in path.strip("/").split("/"):
        write_setting(directory / "cgroup.subtree_control", "+memory +cpuset")
        directory /= part
        directory.mkdir(exist_ok=True)
    return directory


def in_cgroup(directory):
    """A prefix that runs a command there."""
    return ["sh", "-c", f'echo $$ >{directory}/cgroup.procs && exec "$@"', "sh"]
