"""The check that `make lint` makes of the server's includes."""
import subprocess

import pytest

from harness import ROOT


@pytest.mark.parametrize("source, header, allowed", [
    ("planner/a.c", "server/workload/b.h", True),
    ("sources/pmu/a.c", "server/sources/b.h", True),
    ("daemon.c", "server/ops/b.h", True),
    ("workload/a.c", "server/planner/b.h", False),
    ("planner/a.h", "server/mover/b.h", False),
    ("api/a.c", "server/daemon.h", False),
    ("workload/a.c", "server/rpc/b.h", False),
    ("rpc/a.c", "server/config/b.h", False),
    ("rpc/a.c", "policies/b.h", False),
    ("base/a.c", "../api/b.h", False),
    ("novel/a.c", "server/base/b.h", False)])
def test_includes_point_down(tmp_path, source, header, allowed):
    path = tmp_path / "server" / source
    path.parent.mkdir(parents=True)
    path.write_text(f'#include "{header}"\n')
    result = subprocess.run([ROOT / "tests/check-layers", tmp_path], capture_output=True, text=True)
    assert (result.returncode == 0) == allowed
    assert (f"server/{source}:1" in result.stderr) != allowed
