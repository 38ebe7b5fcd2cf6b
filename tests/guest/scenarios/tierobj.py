"""libtierobj on a kernel with a slow node, strict overcommit, swap and a disk that fills."""
import os
import subprocess
import time
from pathlib import Path

from harness import BUILD, MIB, Server, node_bytes, wait_for
from harness.guest import scenario, shell, stop_kernel_tiering, write_setting
from tierobj.store import Store

KEYS = 40_000
FAST_MAX = 12 * MIB


def fast_share(store):
    """Reads are uniform over the values in use, so this is the share that the fast node serves."""
    store.run(KEYS // 2)
    survey = store.ask("survey")
    return survey["on_node_0"] / survey["values"]


def fast_share_under_limit(server, allocator, patience):
    with Store(allocator, {"TIERD_SOCKET": server.socket}, keys=KEYS) as store:
        server.ctl("set-qos", f"pid={store.pid}", "standard", f"fast-max={FAST_MAX}")
        store.run_windows(5, KEYS)

        def within_limit():
            store.run(KEYS // 2)
            return node_bytes(store.pid)[0] <= FAST_MAX * 1.1
        wait_for(within_limit, "fast-max to hold", seconds=120)
        deadline = time.monotonic() + patience
        while (share := fast_share(store)) < 0.99 and time.monotonic() < deadline:
            pass
        return {"share": share, "fast_bytes": node_bytes(store.pid)[0]}


def compare_fast_shares(patience):
    stop_kernel_tiering()
    with Server() as server:
        return {"tierobj": fast_share_under_limit(server, "tierobj", 60),
                "malloc": fast_share_under_limit(server, "malloc", patience)}


@scenario()
def regrouped_store_reads_from_the_fast_node():
    result = compare_fast_shares(patience=2)
    assert result["tierobj"]["share"] >= 0.95 > result["malloc"]["share"], result
    assert result["tierobj"]["fast_bytes"] <= FAST_MAX * 1.1, result


def check_full_disk(expected, options):
    disk = Path(os.environ["TMPDIR"], "disk")
    disk.mkdir()
    shell(f'modprobe -d "$KERNEL_DIR" -a zram crc32c_generic ext4 && '
          f"echo 8M >/sys/block/zram0/disksize && mkfs.ext4 -q -O ^has_journal /dev/zram0 && "
          f"mount /dev/zram0 {disk}")
    with Store("tierobj", {"TIEROBJ_COLD_DIR": disk}, **options) as store:
        store.run_windows(5, 2000)
        assert os.statvfs(disk).f_bavail == 0
        assert store.run(20000)["checksum"] == expected
    shell(f"umount {disk} && echo 1 >/sys/block/zram0/reset")


def check_pageout_hint(expected, options):
    shell("echo 64M >/sys/block/zram0/disksize && mkswap /dev/zram0 && swapon /dev/zram0")
    with Store("tierobj", {"TIEROBJ_HINT": "pageout"}, **options) as store:
        store.run_windows(5, 2000)
        status = dict(line.split(":", 1) for line in open(f"/proc/{store.pid}/status"))
        assert int(status["VmSwap"].split()[0]) > options["keys"] // 2
        assert store.run(20000)["checksum"] == expected


@scenario(cpus=2)
def store_survives_strict_overcommit_a_full_disk_and_pageout():
    options = dict(keys=16000, pattern="zipf", updates=0.2)
    with Store("malloc", **options) as reference:
        reference.run_windows(5, 2000)
        expected = reference.run(20000)["checksum"]
    write_setting("/proc/sys/vm/overcommit_memory", 2)
    check_full_disk(expected, options)
    check_pageout_hint(expected, options)


@scenario()
def a_child_keeps_its_cold_objects_on_overlayfs():
    """As in a container, where a mapping holds the file underneath and not the one opened."""
    os.chdir(os.environ["TMPDIR"])
    shell('modprobe -d "$KERNEL_DIR" -a loop crc32c_generic ext4 overlay && '
          "truncate -s 128M image && mkfs.ext4 -q image && mkdir disk merged && "
          "mount image disk && mkdir disk/lower disk/upper disk/work && "
          "mount -t overlay overlay merged "
          "-o lowerdir=disk/lower,upperdir=disk/upper,workdir=disk/work")
    # It works in the directory of its name.
    output = subprocess.check_output(["merged/test", "the_child_does_not_see_the_parent"],
                                     executable=BUILD / "tests/tierobj/test_file_tier", text=True)
    assert "OK ] the_child" in output, output
