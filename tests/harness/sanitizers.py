"""For programs that load our libraries, when `make SANITIZE=...` has built those with gcc."""
import functools
import os
import subprocess

SANITIZE = os.environ.get("SANITIZE", "")
# What such a program must be compiled with.
SANITIZER_FLAGS = [f"-fsanitize={SANITIZE}", "-fno-sanitize-recover=all"] if SANITIZE else []
# The sanitizers that take over the address space, and so must be loaded first.
RUNTIME = next((library for name, library in (("address", "libasan.so"), ("thread", "libtsan.so"))
                if name in SANITIZE), None)


@functools.cache
def interpreter_environment():
    """Lets an ordinary Python import the module. At exit CPython leaves memory and threads."""
    if not RUNTIME:
        return {}
    path = subprocess.check_output(["cc", f"-print-file-name={RUNTIME}"], text=True).strip()
    return {"LD_PRELOAD": path, "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
            "TSAN_OPTIONS": "die_after_fork=0:allocator_may_return_null=1:report_thread_leaks=0"}
