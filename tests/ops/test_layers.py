"""The server's includes point down its layers, and those of the shims and CLI form no circle."""
import graphlib
import os
import re
import subprocess
from collections import defaultdict
from pathlib import Path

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


def include_graph(root, folder):
    """Maps each module, which is a source file with its header, to the others that it includes."""
    graph = defaultdict(set)
    for path in (root / folder).rglob("*"):
        if path.suffix not in (".c", ".h", ".hpp"):
            continue
        for name in re.findall(r'^\s*#\s*include\s*"(.+?)"', path.read_text(), re.MULTILINE):
            header = path.parent / name if (path.parent / name).exists() else root / name
            includer, included = (Path(os.path.relpath(each, root)).with_suffix("").as_posix()
                                  for each in (path, header))
            graph[includer] |= {included} - {includer}
    return graph


def find_circle(root, folder):
    """Some modules of which each includes the next, ending with the first; otherwise None."""
    graph = include_graph(root, folder)
    assert graph, f"{folder} has no includes"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


@pytest.mark.parametrize("folder", ["shim/c", "shim/compiler", "shim/python", "cli"])
def test_includes_form_no_circle(folder):
    circle = find_circle(ROOT, folder)
    assert not circle, " includes ".join(circle)


@pytest.mark.parametrize("last_include, circle", [
    ("cli/a.h", {"cli/a", "cli/b", "cli/view/c"}), ("../b.h", {"cli/b", "cli/view/c"}),
    ("c.h", set())])
def test_a_circle_is_found_through_sources_and_headers(tmp_path, last_include, circle):
    (tmp_path / "cli/view").mkdir(parents=True)
    for name, included in {"a.c": "cli/b.h", "b.h": "view/c.h", "view/c.h": "common/vec.h",
                           "view/c.c": last_include}.items():
        (tmp_path / "cli" / name).write_text(f'#include "{included}"\n')
    assert set(find_circle(tmp_path, "cli") or ()) == circle
