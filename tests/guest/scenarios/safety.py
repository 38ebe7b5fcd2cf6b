"""Nothing that tierd does gets a process killed, and no process holds it up."""
import os
import signal
import subprocess
import time
from pathlib import Path

from harness import MIB, Server, cpu_seconds, kernel_counter, node_bytes, wait_for
from harness.awkward import Awkward
from harness.cgroup import Cgroup
from harness.guest import add_zram, scenario, shell, stop_kernel_tiering
from harness.holder import Holder, status_bytes
from harness.reporter import Reporter

ON_SLOW_NODE = ["numactl", "--preferred=1"]


def mib_on(node, pid):
    return node_bytes(pid).get(node, 0) / MIB


def free_mib(node):
    text = Path(f"/sys/devices/system/node/node{node}/meminfo").read_text()
    return int(text.split("MemFree:")[1].split()[0]) / 1024


def await_a_full_node(node, mib=64):
    wait_for(lambda: free_mib(node) < mib, f"node {node} to fill", 90, 0.5)


def assert_survives(process):
    assert process.wait(120) == 0 and kernel_counter("oom_kill") == 0


def grow_on_fast_node(mib, mib_per_s):
    with Awkward("bound", mib, mib_per_s) as bound:
        assert_survives(bound.process)


@scenario()
def promotion_gives_way_to_a_bound_neighbour():
    stop_kernel_tiering()
    with Server() as server, Awkward("hot", 256, slow=True) as hot:
        assert status_bytes(server.process.pid, "VmLck")
        assert Path(f"/proc/{server.process.pid}/oom_score_adj").read_text() == "-900\n"
        room = int(free_mib(0)) - 40
        server.ctl("set-qos", hot.selector, "latency-sensitive", "fast-min=256M")
        await_a_full_node(0)
        assert room > free_mib(0) + 20, "the neighbour would fit anyway"
        grow_on_fast_node(room, 30)


@scenario(("6.1",), long=True)
def what_an_earlier_server_promoted_gives_way_too():
    stop_kernel_tiering()
    with Server() as server, Awkward("hot", 256, slow=True) as hot:
        room = int(free_mib(0)) - 40
        server.ctl("set-qos", hot.selector, "latency-sensitive")
        await_a_full_node(0)
        server.kill()
        server.configure("[planner]\ninterval = 60s")  # it must not have to wait for a round
        server.start()
        grow_on_fast_node(room, 30)


@scenario(long=True, fast_mb=768, slow_mb=256)
def demotion_gives_way_too():
    stop_kernel_tiering()
    with Server() as server, Holder(300) as idle:
        room = int(free_mib(1)) - 50
        server.ctl("set-qos", idle.selector, "standard", "fast-max=0")
        await_a_full_node(1)
        grower = (f"$| = 1; for (1 .. {room}) {{ push @kept, 'x' x (1 << 20); "
                  "select undef, undef, undef, 0.04 }")
        assert_survives(subprocess.Popen(["numactl", "--membind=1", "perl", "-e", grower]))


@scenario(long=True)
def zram_does_not_fill_the_fast_node():
    """Half of each page is noise, so that swapping pays, and yet takes much DRAM."""
    stop_kernel_tiering()
    add_zram()
    script = ("import os; data = [os.urandom(2048) + bytes(2048) for _ in range(640 * 256)];"
              "print(flush=True); input()")
    with Server("[class background]\nswap-after = 4s") as server, \
            subprocess.Popen([*ON_SLOW_NODE, "/usr/bin/python3", "-c", script],
                             stdin=subprocess.PIPE, stdout=subprocess.PIPE) as idle:
        idle.stdout.readline()
        before = free_mib(0)
        server.ctl("set-qos", f"pid={idle.pid}", "background")
        wait_for(lambda: status_bytes(idle.pid, "VmSwap") > 32 * MIB, "the page-out", 120, 1)
        least = min(time.sleep(1) or free_mib(0) for _ in range(40))
        print(before, least, status_bytes(idle.pid, "VmSwap") / MIB)
        assert least > before / 2
        grow_on_fast_node(int(before) - 60, 20)
        idle.communicate(b"\n")


@scenario(long=True)
def pages_come_back_only_as_far_as_their_cgroup_has_room():
    stop_kernel_tiering()
    add_zram()
    cgroup = Cgroup("/tight")
    with Server("[class background]\nswap-after = 4s") as server, \
            Holder(96, prefix=cgroup.prefix) as holder:
        server.ctl("set-qos", holder.selector, "background")
        wait_for(lambda: cgroup.swap_bytes() > 85 * MIB, "the page-out", 120, 1)
        cgroup.write("memory.max", "48M")
        cgroup.write("memory.swap.max", "0")
        server.ctl("set-qos", holder.selector, "latency-sensitive")
        wait_for(lambda: cgroup.swap_bytes() < 80 * MIB, "the prefetch", 60, 1)
        time.sleep(10)
        assert "\nmax 0\n" in cgroup.read("memory.events")
        cgroup.write("memory.max", "max")
        wait_for(lambda: not status_bytes(holder.pid, "VmSwap"), "the rest", 60, 1)


@scenario(long=True)
def a_sleepers_word_yields_to_a_process_that_runs():
    stop_kernel_tiering()
    with Server("[class standard]\nwindow = 1h\ndemote-after = 1h") as server, \
            Reporter(server, 600, prefix=ON_SLOW_NODE) as sleeper, \
            Awkward("hot", 100, slow=True) as busy:
        wait_for(lambda: mib_on(0, sleeper.pid) > 100, "its hot quarter", 90, 1)
        server.ctl("set-qos", busy.selector, "standard")
        wait_for(lambda: mib_on(0, busy.pid) > 90, "the busy process's promotion", 120, 1)


@scenario(long=True)
def a_sleepers_word_lapses():
    stop_kernel_tiering()
    with Server() as server, Reporter(server, 64, "background") as sleeper:
        wait_for(lambda: mib_on(1, sleeper.pid) > 45, "its idle memory to go", 60, 1)
        assert mib_on(0, sleeper.pid) >= 16
        # On an emulated CPU, even its polling counts as running.
        os.kill(sleeper.pid, signal.SIGSTOP)
        try:
            wait_for(lambda: mib_on(1, sleeper.pid) > 60, "what was hot to follow", 120, 1)
        finally:
            os.kill(sleeper.pid, signal.SIGCONT)


@scenario(("6.1",))
def awkward_processes_are_served_beside_a_stuck_one():
    stop_kernel_tiering()
    shell("modprobe -d $KERNEL_DIR -a brd ext4 && mkfs.ext4 -q /dev/ram0 && mkdir /run/disk && "
          "mount /dev/ram0 /run/disk && truncate -s 4096 /run/disk/file")
    with Server() as server, Awkward("frozen-writer", "/run/disk/file") as writer:
        server.ctl("set-qos", writer.selector, "standard")
        shell("fsfreeze --freeze /run/disk")
        try:
            writer.go()
            with Awkward("headless", slow=True) as headless:
                server.ctl("set-qos", headless.selector, "latency-sensitive")
                wait_for(lambda: mib_on(0, f"{headless.pid}/task/{headless.tid}") >= 24,
                         "another's promotion", 90, 1)
            wait_for(lambda: server.workload(writer.pid)["activity"] == "stuck", "the mark", 60, 1)
        finally:
            shell("fsfreeze --unfreeze /run/disk")
        wait_for(lambda: server.workload(writer.pid)["activity"] != "stuck", "its return", 60, 1)


@scenario(long=True)
def damon_recovers_from_a_stuck_process():
    stop_kernel_tiering()
    shell("modprobe -d $KERNEL_DIR fuse")
    with Server() as server, Holder(8) as other:
        server.ctl("set-qos", other.selector, "standard")
        with Awkward("stuck", "later") as stuck:
            server.ctl("set-qos", stuck.selector, "standard")
            time.sleep(5)
            stuck.go()
            wait_for(lambda: server.workload(stuck.pid)["activity"] == "stuck", "the mark", 60, 1)
            time.sleep(15)
            server.configure("[sources]\ndamon = off")
            server.process.send_signal(1)
            wait_for(lambda: "damon" not in server.workload(other.pid)["sources"], "the reload")
        server.configure("")
        server.process.send_signal(1)
        wait_for(lambda: "damon" in server.workload(other.pid)["sources"], "DAMON", 120, 1)


@scenario(("6.1",), long=True)
def a_sparse_reservation_is_searched_a_little_at_a_time():
    stop_kernel_tiering()
    with Server() as server:
        with Awkward("sparse", 16 << 20) as vast:
            server.ctl("set-qos", vast.selector, "standard")
            wait_for(lambda: "not been found yet" in server.ctl("status"), "the warning", 60, 1)
            before = cpu_seconds(server.process.pid)
            time.sleep(15)
            assert cpu_seconds(server.process.pid) - before < 15 / 4
        with Awkward("sparse", 8 << 10) as large:
            server.ctl("set-qos", large.selector, "standard", "fast-max=0")
            # The search ends once no more than a MiB is missing.
            wait_for(lambda: mib_on(1, large.pid) >= 15, "its pieces to be found", 180, 1)
            wait_for(lambda: "not been found" not in server.ctl("status"), "the warning to go")


@scenario(long=True, cpus=2)
def the_busy_thread_of_thousands_is_followed():
    stop_kernel_tiering()
    with Server() as server, Awkward("threads", 2100, slow=True) as crowd:
        server.ctl("set-qos", crowd.selector, "latency-sensitive")
        wait_for(lambda: mib_on(1, crowd.pid) <= 8, "its promotion", 120, 2)


@scenario(long=True)
def lazily_freed_pages_go_without_failures():
    stop_kernel_tiering()
    add_zram()
    config = "[tiers]\nfast = 0,1\nslow = none\n[class background]\nswap-after = 4s"
    with Server(config) as server, Awkward("lazy", 64) as lazy, Awkward("headless") as headless:
        for each in lazy, headless:
            server.ctl("set-qos", each.selector, "background")
        wait_for(lambda: status_bytes(lazy.pid, "RssAnon") < 4 * MIB, "the page-out", 120, 1)
        wait_for(lambda: server.workload(lazy.pid)["fast_bytes"] < 6 * MIB, "a survey", 60, 1)
        workload = server.workload(lazy.pid)
        assert workload["failed_bytes"] < MIB and workload["paged_out_bytes"] < 34 * MIB
        assert "first thread has exited" in " ".join(server.workload(headless.pid)["warnings"])
