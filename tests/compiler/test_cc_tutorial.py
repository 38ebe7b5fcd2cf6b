"""The tutorial's commands work as written."""
import os
import re
import subprocess

import pytest

from harness import BUILD, ROOT
from harness.sanitizers import RUNTIME


@pytest.mark.skipif(bool(RUNTIME), reason="its commands use no sanitizer, and measure memory")
def test_the_tutorial_saves_memory(tmp_path):
    tutorial = (ROOT / "docs/tierobj-tutorial.md").read_text()
    commands = "".join(re.findall(r"```sh\n(.*?)```", tutorial, re.DOTALL))
    (tmp_path / "shim").symlink_to(ROOT / "shim")
    (tmp_path / "build").symlink_to(BUILD)
    result = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, text=True, capture_output=True,
                            env={"PATH": os.environ["PATH"], "TIERD_SOCKET": "/nonexistent"})
    if "saves nothing" in result.stderr:
        pytest.skip("the build directory is not on a disk")
    assert (result.returncode, result.stderr) == (0, "")
    (plain_sum, plain), (tiered_sum, tiered) = re.findall(r"sum (\d+),.* now (\d+) MiB",
                                                          result.stdout)
    assert result.stdout.count("pins the object") == 1
    assert tiered_sum == plain_sum and int(tiered) < int(plain) / 2
