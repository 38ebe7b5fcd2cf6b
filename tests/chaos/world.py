"""Carries out a schedule in the guest, and says what came of it."""
import os
import signal
import subprocess
import time
from pathlib import Path

from chaos import kernel
from chaos.manager import Manager
from chaos.pinning import pin_the_observers
from chaos.schedule import MIN_MOVED_MIB, SWAP_MIB
from chaos.services import ObjectStore, RedisService, Tenant
from harness import disk, wait_for
from harness.guest import add_zram, stop_kernel_tiering, write_setting

KILLED = -signal.SIGKILL, 128 + signal.SIGKILL


class World:
    """do_X is the step X."""

    def __init__(self, managed):
        stop_kernel_tiering()
        add_zram(f"{SWAP_MIB}M")
        disk.mount()
        disk.DATA.chmod(0o1777)
        pin_the_observers()
        self.witness, self.manager = kernel.Witness(), Manager(managed)
        self.services, self.killed, self.damaged, self.outages = {}, set(), [], 0
        self.promoted_mib = 0

    def do_huge_pages(self, setting):
        write_setting("/sys/kernel/mm/transparent_hugepage/enabled", setting)

    def do_start(self, name, kind):
        self.services[name] = (
            RedisService(name) if kind == "redis" else
            ObjectStore(name, self.manager.server) if kind == "tierobj" else
            Tenant(name, kind))

    def do_assign(self, name, *terms):
        self.manager.assign(self.services[name], *terms)

    def do_tell(self, name, *commands):
        self.services[name].tell(*commands)

    def do_await(self, *names):
        for name in names:
            self.services[name].settle()
        self.witness.look()

    def do_await_moves(self):
        if self.manager.running:
            wait_for(lambda: self.witness.moved_mib() >= MIN_MOVED_MIB, "tierd to move pages", 60)

    def do_nice(self, name, value):
        os.setpriority(os.PRIO_PROCESS, self.services[name].process.pid, value)

    def do_note_promotion(self, name):
        self.promoted_mib = self.services[name].cgroup.fast_bytes() >> 20

    def do_use(self, name):
        self.services[name].use()

    def do_freeze(self, name, how):
        self.services[name].freeze(how)

    def do_thaw(self, name):
        self.services[name].thaw()

    def _judge(self, service, status):
        if status in KILLED:
            self.killed.add(service.comm)
        elif status:
            self.damaged.append(f"{service.name} " + (
                "found its data changed" if status == 1 else f"ended with status {status}"))

    def do_kill(self, name):
        self._judge(self.services[name], self.services[name].kill())

    def do_end(self, *names):
        for name in names:
            self.services[name].begin_to_end()
        for name in names:
            self._judge(self.services[name], self.services[name].end())

    def do_slow_node(self, state):
        for block in Path("/sys/devices/system/node/node1").glob("memory[0-9]*"):
            # The kernel tries for ever to empty a block, unless a signal stops it.
            subprocess.run(["sh", "-c", f"echo {state} >{block}/state"], check=True, timeout=60)
        self.outages += "1" not in Path("/sys/devices/system/node/has_memory").read_text()

    def do_kill_server(self):
        self.manager.kill()

    def do_start_server(self):
        self.manager.start()

    def follow(self, steps):
        """Prints each step with its time, and the free MiB of the fast node and of swap."""
        self.manager.start()
        began = last = time.monotonic()
        due = 0
        for moment, deed, *arguments in steps:
            # From the last pause on, so that a slow step does not take away the pauses after it.
            if moment > due:
                time.sleep(max(0, last + moment - due - time.monotonic()))
                last, due = time.monotonic(), moment
            print(f"{time.monotonic() - began:5.1f} s {self.witness.fast_mib:4}"
                  f"{self.witness.swap_mib:3}  {deed} {' '.join(map(str, arguments))}")
            getattr(self, f"do_{deed}")(*arguments)

    def run(self, steps):
        unfinished = None
        try:
            self.follow(steps)
        except Exception as failure:  # the other findings usually explain it
            unfinished = repr(failure)
        self.manager.stop()
        print(self.manager.log)
        return {**self.witness.figures(), "killed": sorted(self.killed | {*kernel.oom_victims()}),
                "damaged": self.damaged, "server_faults": self.manager.faults,
                "status_waits": self.manager.waits, "outages": self.outages,
                "promoted_mib": self.promoted_mib, "unfinished": unfinished}
