"""What goes wrong on a host while pages are moving."""
import os
import signal
import subprocess
import time

from harness import BUILD, MIB, Server, node_bytes, wait_for
from harness.guest import scenario, shell, stop_kernel_tiering, write_setting
from harness.holder import Holder


def is_demoted(pid, mib):
    return node_bytes(pid).get(1, 0) >= mib * MIB


@scenario(cpus=2)
def targets_change_in_the_middle_of_a_move():
    stop_kernel_tiering()
    with Server() as server:
        for deed in "exit", "stop", "fork", "unmap", "exec":
            target = subprocess.Popen([BUILD / "tests/restless", deed], text=True,
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            assert target.stdout.readline() == "ready\n"
            server.ctl("set-qos", f"pid={target.pid}", "standard", "fast-max=0")
            assert target.stdout.readline() == "done\n"
            if deed != "exit":
                wait_for(lambda: is_demoted(target.pid, 32) and
                         32 * MIB <= server.workload(target.pid)["slow_bytes"] < 34 * MIB,
                         f"the move to be finished after {deed}", 90, 0.5)
            target.send_signal(signal.SIGCONT)
            target.communicate()
            assert target.returncode == 0
        wait_for(lambda: not server.json("get-qos")["assignments"], "the assignments to end")


@scenario()
def tiering_outlasts_the_clock_and_the_disk():
    stop_kernel_tiering()
    server = Server("[rule]\ncomm = holder\nclass = standard\nfast-max = 0")

    def tiering_goes_on():
        with Holder(8) as holder:
            wait_for(lambda: is_demoted(holder.pid, 8), "demotion", 60, 0.3)

    def changes_are_refused(cause):
        complaint = server.run("set-qos", "comm=late", "standard").stderr
        assert cause in complaint and "nothing was changed" in complaint, complaint
        assert server.json("get-qos", "comm=kept0")["class"] == "background"
        tiering_goes_on()

    server.state.mkdir()
    shell(f"modprobe -d $KERNEL_DIR -a loop ext4 crc32c_generic && cd {server.directory} && "
          "truncate -s 16M disk && mkfs.ext4 -q -m 0 disk && mount disk state")
    with server:
        for number in range(3):
            server.ctl("set-qos", f"comm=kept{number}", "background")
        for years in 10, -20:
            time.clock_settime(time.CLOCK_REALTIME, time.time() + years * 365 * 86400)
            tiering_goes_on()

        server.stop()
        shell(f"cat /dev/zero >{server.state}/filler 2>/dev/null || true")
        server.start()
        changes_are_refused("cannot write")
        server.stop()
        os.remove(server.state / "filler")

        server.start()
        server.ctl("set-qos", "comm=last", "background")
        write_setting("/proc/sysrq-trigger", "u")
        wait_for(lambda: os.statvfs(server.state).f_flag & os.ST_RDONLY, "a read-only disk")
        changes_are_refused("cannot write")
        server.kill()
        server.start()
        assert server.json("get-qos", "comm=last")["class"] == "background"
        assert "changes are refused" in server.ctl("status")
        changes_are_refused("cannot write")
        server.stop()
        shell(f"umount {server.state}")
