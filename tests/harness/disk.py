"""A disk for the guest, since page cache needs a real file system. Writes to it are not kept."""
import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from harness import BUILD, IN_GUEST

DATA = Path("/run/data")  # where the guest mounts it


def image(name="empty", fill=lambda folder: None, cache_key=b""):
    """An ext4 image of what fill() puts into a folder. It is kept until its cache key changes."""
    (cache := BUILD / "disks").mkdir(parents=True, exist_ok=True)
    path = cache / f"{name}.{hashlib.sha256(cache_key).hexdigest()[:12]}.img"
    with open(cache / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if path.exists():
            return path
        for stale in cache.glob(f"{name}.*.img"):
            stale.unlink()
        part = cache / f"{name}.part"
        part.unlink(missing_ok=True)
        # Not in the build folder, which a program that refuses to run as root may not reach.
        with tempfile.TemporaryDirectory(dir="/tmp") as folder:
            os.chmod(folder, 0o755)
            fill(Path(folder))
            mke2fs = shutil.which("mke2fs", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
            subprocess.run([mke2fs, "-q", "-t", "ext4", "-O", "^has_journal", "-d", folder, part,
                            "1G"], check=True, stdout=subprocess.DEVNULL)
        return part.rename(path)


def attach():
    """Returns the block device."""
    assert IN_GUEST
    subprocess.run(["modprobe", "-d", os.environ["KERNEL_DIR"], "-a", "virtio_blk", "ext4"],
                   check=True)
    return "/dev/vda"


def mount():
    DATA.mkdir()
    subprocess.run(["mount", "-o", "noatime,noinit_itable", attach(), DATA], check=True)
