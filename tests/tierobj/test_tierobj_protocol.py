"""The migration protocol: its model under spin, and its code under stress."""
import json
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, fixed_layout
from harness.sanitizers import SANITIZE

MODEL = Path(__file__).with_name("protocol.pml")
STRESS = BUILD / "tests/tierobj/stress"


def model_check(directory, *defines, optimise="-O0"):
    subprocess.run(["spin", *defines, "-a", MODEL], cwd=directory, check=True)
    subprocess.run(["cc", optimise, "-w", "-DSAFETY", "-o", "pan", "pan.c"], cwd=directory,
                   check=True)
    return subprocess.run(["./pan", "-n", "-w24"], cwd=directory, text=True,
                          capture_output=True).stdout


@pytest.mark.skipif(bool(SANITIZE), reason="runs none of our code")
def test_no_interleaving_breaks_the_protocol(tmp_path):
    report = model_check(tmp_path, optimise="-O1")
    assert "errors: 0" in report
    assert "Search not completed" not in report and "depth too small" not in report


@pytest.mark.parametrize("safeguard", ["VETO", "GRACE", "REVOKE", "DEFERRAL", "HOLD"])
def test_the_model_needs_each_safeguard(tmp_path, safeguard):
    assert "pan:1: assertion violated" in model_check(tmp_path, f"-DWITHOUT_{safeguard}")


@pytest.mark.parametrize("build, environment", [
    pytest.param("", {}, id="plain"),
    pytest.param("", {"TIEROBJ_COLD_DIR": str(BUILD)}, id="file-tier"),
    pytest.param("", {"GLIBC_TUNABLES": "glibc.pthread.rseq=0"}, id="no-rseq"),
    pytest.param("-address", {}, id="asan"),
    pytest.param("-thread", {}, id="tsan"),
])
def test_200_threads_lose_no_write(build, environment):
    if build and SANITIZE:
        pytest.skip("the plain case has this build's sanitizer")
    prefix = fixed_layout() if build else []
    result = subprocess.run([*prefix, f"{STRESS}{build}", "200", "2", "5000"], text=True,
                            env={"TIERD_SOCKET": "/nonexistent", **environment},
                            capture_output=True, timeout=300)
    assert result.returncode == 0 and "Sanitizer" not in result.stderr, result.stderr
    counts = json.loads(result.stdout)
    assert counts["promoted"] and counts["demoted"] and counts["vetoed"]
