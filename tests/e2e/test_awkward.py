"""Legal programs that are hard to manage are managed, and hold up nobody."""
import os
import platform
import subprocess

import pytest

from harness import BUILD, MIB, Server, cpu_seconds, sanitizers, wait_for
from harness.awkward import Awkward, blocks
from harness.holder import Holder, status_bytes
from harness.programs import started
from harness.puppet import Puppet
from harness.raw_client import connect
from harness.users import ALICE, BOB, as_user, needs_root, run_as

# It needs no 32-bit C library.
NARROW = """
static char memory[32 << 20];

void _start(void)
{
    volatile char *base = memory;
    int call = 4;

    __asm__("" : "+r"(base));
    for (unsigned at = 0; at < sizeof(memory); at += 4096)
        base[at] = 1;
    __asm__ volatile("int $0x80" : "+a"(call) : "b"(1), "c"("ready\\n"), "d"(6));
    for (unsigned x = 1;; x = x * 1664525 + 1013904223)
        (void)base[x >> 7];
}
"""


@pytest.fixture
def sampling(server):
    timer = next(s for s in server.json("status")["sources"] if s["name"] == "timer")
    if timer["state"] == "unavailable":
        pytest.skip(timer["detail"])
    return server


def assert_its_heat_is_seen(server, pid, mib=32):
    def hot_bytes():
        regions = server.json("heatmap", f"pid={pid}")["regions"]
        return sum(r["fast_bytes"] for r in regions if r["stall_share"] > 0)

    server.ctl("set-qos", f"pid={pid}", "standard")
    wait_for(lambda: server.workload(pid)["samples"] > 100 and hot_bytes() >= mib * MIB * 0.8,
             "its memory to be seen in use", 60, 0.2)


def descriptors(server):
    return len(os.listdir(f"/proc/{server.process.pid}/fd"))


def warnings_of(server, pid):
    return " ".join(server.workload(pid)["warnings"])


def test_the_one_busy_thread_of_thousands_is_sampled(sampling):
    before = descriptors(sampling)
    with Awkward("threads", 3000) as crowd:
        assert_its_heat_is_seen(sampling, crowd.pid)
        assert descriptors(sampling) < before + 100


def test_a_process_whose_first_thread_has_exited(sampling):
    with Awkward("headless") as headless:
        assert_its_heat_is_seen(sampling, headless.pid)


def test_a_32_bit_program(sampling, tmp_path):
    program = tmp_path / "narrow"
    if platform.machine() != "x86_64":
        pytest.skip("it is an x86 program")
    subprocess.run(["cc", "-m32", "-O2", "-static", "-nostdlib", "-fno-pie", "-fno-stack-protector",
                    "-xc", "-", "-o", program], input=NARROW, text=True, check=True)
    try:
        with started(program) as (process, _):
            assert_its_heat_is_seen(sampling, process.pid)
    except OSError as error:
        pytest.skip(f"this kernel runs no 32-bit programs: {error}")


@needs_root
@pytest.mark.skipif(not os.access("/dev/fuse", os.W_OK), reason="getting stuck needs FUSE")
def test_a_stuck_process_is_marked_and_its_siblings_are_served(sampling):
    server = sampling
    with Awkward("stuck", "later") as stuck:
        server.ctl("set-qos", f"pid={os.getpid()}", "standard", "--children")
        wait_for(lambda: server.workload(stuck.pid), "the rule")
        stuck.go()
        wait_for(lambda: server.workload(stuck.pid)["activity"] == "stuck", "the mark", 60, 0.3)
        assert "has not returned" in warnings_of(server, stuck.pid)
        with Awkward("hot", 32) as sibling:
            wait_for(lambda: (server.workload(sibling.pid) or {}).get("fast_bytes", 0) >= 32 * MIB
                     and server.workload(sibling.pid)["samples"], "its sibling's survey", 60, 0.3)


@needs_root
@pytest.mark.skipif(not os.access("/dev/fuse", os.W_OK), reason="getting stuck needs FUSE")
def test_a_process_that_is_stuck_in_exec_stops_no_call_and_no_rule(server):
    with Awkward("stuck", "exec") as parent:
        child = parent.tid
        wait_for(lambda: "State:\tD" in open(f"/proc/{child}/status").read(), "its exec")
        result = server.run("set-qos", f"pid={child}", "standard")
        refused = bool(result.returncode)
        assert ("is stuck" in result.stderr) == blocks(child, "stat", 0.3) == refused
        server.ctl("set-qos", f"pid={os.getpid()}", "background", "--children")
        with Holder() as holder:
            wait_for(lambda: server.workload(holder.pid), "a newcomer")


@needs_root
@pytest.mark.skipif(not os.access("/dev/fuse", os.W_OK), reason="getting stuck needs FUSE")
def test_jobs_left_behind_on_a_stuck_process_stay_on_its_users_account(state_in_memory):
    with Server(prefix=["prlimit", "--nofile=128"]) as server, \
            Awkward("stuck", user=ALICE) as stuck, Holder(prefix=as_user(BOB)) as bobs:
        stuck.await_stuck()
        assert any("descriptors" in
                   run_as(server, ALICE, "set-qos", stuck.selector, "standard").stderr
                   or run_as(server, ALICE, "clear-qos", stuck.selector).returncode
                   for _ in range(100))
        bobs_request = run_as(server, BOB, "set-qos", bobs.selector, "standard")
        assert bobs_request.returncode == 0, bobs_request.stderr


@needs_root
def test_one_user_cannot_take_all_the_connections(stack):
    with Server(prefix=["prlimit", "--nofile=256"]) as server:
        sockets = [stack.enter_context(connect(server, ALICE)) for _ in range(30)]
        assert sum(bool(each.recv(1)) for each in sockets) == 256 * 3 // 4 // 2 // 5
        assert run_as(server, BOB, "status").returncode == 0


def test_a_vast_reservation_is_surveyed_whole(server):
    with Awkward("sparse", 16 << 20) as sparse:
        server.ctl("set-qos", sparse.selector, "standard")
        wait_for(lambda: server.workload(sparse.pid)["fast_bytes"] >= 16 * MIB or
                 "not been found yet" in warnings_of(server, sparse.pid), "its pages")


@needs_root
def test_one_user_cannot_take_all_the_descriptors():
    with Server(prefix=["prlimit", "--nofile=512"]) as server, \
            Awkward("processes", 300, user=ALICE) as crowd, \
            Awkward("hot", 1, user=ALICE) as late, Holder(prefix=as_user(BOB)) as bobs:
        assert run_as(server, ALICE, "set-qos", crowd.selector, "standard",
                      "--children").returncode == 0
        wait_for(lambda: "of its processes are not managed" in warnings_of(server, crowd.pid),
                 "the warning")
        assert 85 <= len(server.json("status")["workloads"]) <= 512 * 3 / 4 / 2 / 2
        assert "part of tierd's descriptors" in run_as(server, ALICE, "set-qos", late.selector,
                                                       "standard").stderr
        assert run_as(server, BOB, "set-qos", bobs.selector, "standard").returncode == 0
        server.ctl("set-qos", late.selector, "standard")
        assert run_as(server, ALICE, "clear-qos", crowd.selector).returncode == 0
        wait_for(lambda: descriptors(server) < 60, "the descriptors to be closed")


@needs_root
def test_one_user_cannot_take_all_the_rings(sampling):
    sampling.stop()
    sampling.command = ["prlimit", "--nofile=256", *sampling.command]
    server = sampling.start()
    with Puppet(server, ALICE) as puppet, Awkward("hot", 32, user=BOB) as bobs:
        puppet("import threading, hashlib\n"
               "def work():\n"
               "    while True:\n"
               "        hashlib.sha1(bytes(1 << 20))\n"
               "        time.sleep(0.2)\n"
               "for _ in range(50):\n"
               "    threading.Thread(target=work, daemon=True).start()")
        server.ctl("set-qos", puppet.selector, "standard")
        wait_for(lambda: "threads are not sampled" in warnings_of(server, puppet.pid), "a warning")
        with open(f"/proc/{server.process.pid}/maps") as maps:
            assert 0 < maps.read().count("[perf_event]") <= 256 * 3 / 16 / 2
        assert_its_heat_is_seen(server, bobs.pid)


@needs_root
def test_one_user_cannot_take_all_the_heap(server):
    blocks = max(os.sysconf("SC_PHYS_PAGES") * 4096 // 50, 64 * MIB) // (40 << 10)
    if blocks > 100_000:
        pytest.skip("the quota of so large a host takes too long to fill")
    before = status_bytes(server.process.pid, "VmRSS")
    with Puppet(server, ALICE) as puppet, Holder(16, prefix=as_user(BOB)) as bobs:
        puppet(f"memory = mmap.mmap(-1, {blocks} << 27, mmap.MAP_PRIVATE | 0x4000)\n"
               "memory.madvise(mmap.MADV_NOHUGEPAGE)\n"
               f"memory[::1 << 27] = bytes({blocks})")
        server.ctl("set-qos", puppet.selector, "standard")
        wait_for(lambda: "is not followed" in warnings_of(server, puppet.pid), "a warning", 120)
        growth = status_bytes(server.process.pid, "VmRSS") - before
        assert sanitizers.RUNTIME or growth < blocks * (40 << 10) / 2
        server.ctl("set-qos", bobs.selector, "standard")
        wait_for(lambda: server.workload(bobs.pid)["fast_bytes"] >= 16 * MIB, "the other's survey")


def test_more_shared_mappings_than_are_followed(server):
    with Puppet(server) as puppet:
        puppet("pieces = [mmap.mmap(-1, 4096) for _ in range(5000)]")
        server.ctl("set-qos", puppet.selector, "standard")
        wait_for(lambda: "than tierd follows" in warnings_of(server, puppet.pid), "the warning")


def test_a_flood_of_reports_gets_only_a_part_of_the_loop(server):
    def reports():
        return server.workload(flooder.pid)["shim"]["reports"]

    with started("env", f"TIERD_SOCKET={server.socket}", BUILD / "tests/clients/flooder",
                 "40000") as (flooder, _):
        before, cpu = reports(), cpu_seconds(server.process.pid)
        started_s = os.times().elapsed
        wait_for(lambda: reports() > before + 2 and os.times().elapsed > started_s + 3,
                 "its reports to be taken", 120, 0.5)
        assert cpu_seconds(server.process.pid) - cpu < 0.8 * (os.times().elapsed - started_s)


def test_the_server_protects_itself_or_says_why_not(server):
    notes = " ".join(check["finding"] for check in server.json("doctor")["checks"]
                     if check["name"] == "protection" and check["verdict"] != "ok")
    with open(f"/proc/{server.process.pid}/oom_score_adj") as score:
        assert (int(score.read()) < 0) == ("OOM killer" not in notes)
    if not sanitizers.RUNTIME:
        assert bool(status_bytes(server.process.pid, "VmLck")) == ("paged out" not in notes)
