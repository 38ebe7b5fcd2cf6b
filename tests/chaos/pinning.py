"""Under pressure the guest drops programs' code, and reading it again over 9p takes seconds."""
import ctypes
import mmap
import re
import subprocess

from harness import TIERCTL

MCL_CURRENT, MCL_ONFAULT, MAP_LOCKED = 1, 4, 0x2000
_mappings = []


def pin_the_observers():
    """This process and tierctl, so that a slow answer is the server's doing."""
    assert ctypes.CDLL(None).mlockall(MCL_CURRENT | MCL_ONFAULT) == 0
    libraries = subprocess.check_output([TIERCTL], env={"LD_TRACE_LOADED_OBJECTS": "1"}, text=True)
    for path in TIERCTL, *re.findall(r"(/\S+) \(", libraries):
        with open(path, "rb") as file:
            _mappings.append(mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE | MAP_LOCKED,
                                       mmap.PROT_READ))
