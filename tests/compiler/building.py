"""Builds a program plainly and with tierobj-cc, and runs the second under constant migration."""
import subprocess
from pathlib import Path

import pytest

from harness import BUILD
from harness.sanitizers import SANITIZE, SANITIZER_FLAGS

TIEROBJ_CC = BUILD / "bin/tierobj-cc"
PROGRAMS = Path(__file__).with_name("programs")
MIGRATING = {"TIERD_SOCKET": "/nonexistent", "TIEROBJ_WINDOW_MS": "1",
             "TIEROBJ_PROMOTION_TARGET": "1e12"}


def linking(compiler="cc"):
    """A value of TIEROBJ_CC whose programs can load this build's libtierobj."""
    if SANITIZE and compiler == "clang":
        pytest.skip("clang's sanitizers do not mix with gcc's")
    return " ".join([compiler, *SANITIZER_FLAGS])


def tierobj_cc(*arguments, **options):
    return subprocess.run([TIEROBJ_CC, *arguments], text=True, capture_output=True, **options)


def assert_same_behaviour(directory, sources, *flags, compiler="cc"):
    """The programs use programs/migrate.h, so the rewritten one fails unless its objects moved."""
    flags = ["-D_GNU_SOURCE", "-pthread", f"-I{BUILD}/include", f"-I{PROGRAMS}", *flags]
    subprocess.run([compiler, *flags, *sources, "-o", directory / "plain"], check=True)
    built = tierobj_cc(f"--tobj-cc={linking(compiler)}", *flags, *sources, "-o",
                       directory / "rewritten")
    assert (built.returncode, built.stderr) == (0, ""), built.stderr
    plain, rewritten = (subprocess.run([directory / name], env=MIGRATING, text=True, timeout=120,
                                       capture_output=True) for name in ("plain", "rewritten"))
    assert (plain.returncode, plain.stderr) == (0, "") and plain.stdout, plain.stderr
    assert (rewritten.returncode, rewritten.stderr) == (0, ""), rewritten.stderr
    assert rewritten.stdout == plain.stdout
