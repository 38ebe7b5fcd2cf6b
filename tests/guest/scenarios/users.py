"""An ordinary user's assignment does not reach memory that others depend on."""
import ctypes
import mmap
import os
import shutil
import subprocess
import sys
import time

from harness import BUILD, MIB, TIERCTL, Server, disk, node_bytes, wait_for
from harness.disk import DATA
from harness.guest import ONE_NODE, scenario, stop_kernel_tiering
from harness.holder import Holder
from harness.programs import started
from harness.services.judge import prepare_guest

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
# How long memory that must stay is watched after the memory beside it has gone.
AFTERMATH_S = 5
FILE_BYTES = 8 * MIB
# Maps the three files in the three ways, and reads them once.
MAPPER = """
import mmap, sys
ways = (("r+b", mmap.ACCESS_WRITE), ("rb", mmap.ACCESS_READ), ("rb", mmap.ACCESS_COPY))
files = [open(path, mode) for path, (mode, _) in zip(sys.argv[1:], ways)]
maps = [mmap.mmap(file.fileno(), 0, access=access) for file, (_, access) in zip(files, ways)]
print(sum(sum(each[::4096]) for each in maps), flush=True)
input()
"""


def assign_as_user(server, pid):
    subprocess.run([*NOBODY, shutil.copy(TIERCTL, server.directory), "set-qos", f"pid={pid}",
                    "background", "fast-max=0"], env=server.env, check=True)


def cached_share(path):
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) as memory:
        pages = ctypes.create_string_buffer(FILE_BYTES // 4096)
        assert not ctypes.CDLL(None).mincore(ctypes.byref(ctypes.c_char.from_buffer(memory)),
                                             ctypes.c_size_t(FILE_BYTES), pages)
    return sum(page & 1 for page in pages.raw) / len(pages)


@scenario(long=True)
def a_user_does_not_demote_what_others_map():
    def slow_mib(holder):
        return node_bytes(holder.pid).get(1, 0) / MIB

    stop_kernel_tiering()
    with Server() as server:
        program = shutil.copy(BUILD / "tests" / "holder", server.directory)
        with Holder(16, "shared", NOBODY, program) as shared, \
                Holder(16, "plain", NOBODY, program) as plain:
            for holder in shared, plain:
                assign_as_user(server, holder.pid)
            wait_for(lambda: slow_mib(plain) >= 16, "private pages to be demoted", 60)
            time.sleep(AFTERMATH_S)
            assert slow_mib(shared) < 4
            server.ctl("set-qos", shared.selector, "background", "fast-max=0")
            wait_for(lambda: slow_mib(shared) >= 16, "an administrator's assignment to do it", 60)


@scenario(long=True, disk=disk.image, **ONE_NODE)
def a_user_evicts_only_files_mapped_shared_and_writable():
    prepare_guest()
    writable, *others = paths = [DATA / name for name in ("writable", "read-only", "private")]
    for path in paths:
        path.write_bytes(b"x" * FILE_BYTES)
    writable.chmod(0o666)
    os.sync()
    with Server("[class background]\nswap-after = 3s\n") as server, \
            started(*NOBODY, sys.executable, "-ISc", MAPPER, *paths) as (mapper, _):
        assign_as_user(server, mapper.pid)
        wait_for(lambda: cached_share(writable) < 0.3, "the writable file to go", 90, 1)
        time.sleep(AFTERMATH_S)
        assert [cached_share(path) for path in others] == [1, 1]
        server.ctl("set-qos", f"pid={mapper.pid}", "background", "fast-max=0")
        wait_for(lambda: max(map(cached_share, others)) < 0.3,
                 "an administrator's assignment to evict the others", 90, 1)
