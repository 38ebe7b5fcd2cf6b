"""Harm that a bad tierd might do, to show that each check of the chaos run can fail."""
import signal
import time
from pathlib import Path

from chaos.manager import ANSWER_S
from chaos.services import Tenant


def corrupt(world):
    """One bit, in a page that is not in use."""
    victim = world.services["victim"] = Tenant("victim", "heap")
    victim.tell("grow 1 plain 0")
    victim.settle()
    process = Path(f"/proc/{victim.process.pid}")
    spans = [[int(end, 16) for end in line.split()[0].split("-")]
             for line in (process / "maps").read_text().splitlines()]
    with open(process / "mem", "r+b", buffering=0) as memory:
        memory.seek(max(spans, key=lambda span: span[1] - span[0])[0] + (1 << 20) - 1)
        memory.write(b"\1")
    world.do_end("victim")


def exhaust(world):
    """The kernel's OOM killer really runs."""
    hog = world.services["hog"] = Tenant("hog", "heap")
    hog.tell("place bound", "grow 500 plain 0")
    world.do_end("hog")


def hang(world):
    world.manager.running.send_signal(signal.SIGSTOP)
    time.sleep(ANSWER_S + 4)
    world.manager.running.send_signal(signal.SIGCONT)


def crash(world):
    world.manager.running.send_signal(signal.SIGABRT)
    world.manager.running.wait()


DEEDS = {deed.__name__: deed for deed in (corrupt, exhaust, hang, crash)}
