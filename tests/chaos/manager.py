"""The tierd of a chaos run, which is asked for its status whenever it is meant to be up."""
import json
import threading
import time

from harness import Server

# Quicker than the defaults, so that hot and idle memory both move within a run.
CONFIG = ("[sources]\noverhead = 10%\n"
          "[class background]\ndemote-after = 2s\nswap-after = 3s\n"
          "[class standard]\ndemote-after = 4s\nswap-after = 8s\n")
# tierctl's own limit on a call; the guest is too slow and uneven for a tighter one.
ANSWER_S = 10


class Manager:
    """`faults` says how it failed. Unless `present`, there is no server and it does nothing."""

    def __init__(self, present):
        self.present, self.server = present, Server(CONFIG)
        self.faults, self.waits, self.postponed, self.log = [], [], [], ""
        self.running = self.prober = None

    def start(self):
        if not self.present:
            return
        self.running = self.server.start().process
        self.prober = threading.Thread(target=self._probe, args=[self.running], daemon=True)
        self.prober.start()
        while self.postponed:
            self.assign(*self.postponed.pop(0))

    def _probe(self, process):
        while self.running is process:
            began = time.monotonic()
            result = self.server.run("status", "--json")
            waited = time.monotonic() - began
            if self.running is not process and waited < ANSWER_S:
                return
            self.waits.append(waited)
            if result.returncode or "tiers" not in json.loads(result.stdout):
                self.faults.append(f"no status after {waited:.1f} s: {result.stderr.strip()}")
                return
            time.sleep(1.5)

    def assign(self, service, kind, class_name, limits):
        if not self.running:
            self.postponed.append((service, kind, class_name, limits))
            return
        result = self.server.run("set-qos", *service.selector(kind), class_name, *limits)
        if result.returncode and service.process.poll() is None:
            self.faults.append(f"set-qos for {service.name} failed: {result.stderr.strip()}")

    def _end(self, how):
        if not self.running:
            return
        process, self.running = self.running, None
        if process.poll() is not None:
            self.faults.append(f"the server died by itself, with status {process.returncode}")
        else:
            try:
                how()
            except Exception as failure:
                self.faults.append(f"the server did not stop cleanly: {type(failure).__name__}")
        self.prober.join()
        self.log += self.server.log.read_text()

    def kill(self):
        self._end(self.server.kill)

    def stop(self):
        self._end(self.server.stop)
