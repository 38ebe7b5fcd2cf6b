"""What was written against a release keeps working. `make test-promises` runs this."""
import functools
from pathlib import Path

import pytest

from harness import BUILD
from ops import interface
from ops.support import output_of
from ops.test_compatibility import RELEASED, assert_kept
from tierobj.store import Store

SERVER = ["bin/tierd"]
EVERYTHING = [*SERVER, "bin/tierctl", "lib", "python"]
# The release's own tests, where they use it as any client would.
CLIENTS = ["e2e/test_rpc.py::test_every_method", "e2e/test_rpc.py::test_shim_stream",
           "e2e/test_rpc.py::test_lists_come_in_pages",
           "e2e/test_commands.py::test_run_takes_in_descendants",
           "e2e/test_commands.py::test_libtier_is_fork_safe",
           "e2e/test_commands.py::test_shims_survive_fork_and_a_restart",
           "ops/test_orchestration.py::test_the_example",
           "python/test_python_interface.py::test_runs_a_program_unchanged",
           "python/test_python_interface.py::test_the_context_manager_ends_on_an_exception",
           "python/test_python_server.py::test_end_leaves_the_server",
           "tierobj/test_tierobj_store.py::test_the_class_sets_the_window"]
each_upgrade = pytest.mark.parametrize("upgraded", [SERVER, EVERYTHING], ids=["server", "all"])


@functools.cache
def facts(release, build, function):
    """What the release's own code for listing its interface finds in that build."""
    try:
        return set(release.python(build, "-c", "from ops import interface, outputs;"
                                  f"print(*{function}(), sep='\\n')").splitlines())
    except AssertionError as failure:
        if build == release.build and "NoSampler:" in str(failure):
            pytest.skip("tierd cannot sample on this host")
        raise


def test_all_that_it_declared_is_still_there(release):
    assert_kept(facts(release, release.build, "interface.declared"), interface.declared())


@pytest.mark.parametrize("function", ["interface.declared", "outputs.present"])
def test_the_snapshot_leaves_out_none_of_it(release, function):
    assert_kept(facts(release, release.build, function), RELEASED)


@each_upgrade
def test_its_commands_print_what_they_did(release, tmp_path, upgraded):
    assert_kept(facts(release, release.build, "outputs.present"),
                facts(release, release.mixed_with(tmp_path, *upgraded), "outputs.present"))


@each_upgrade
def test_its_clients_work(release, tmp_path, upgraded):
    summary = release.python(release.mixed_with(tmp_path, *upgraded), "-m", "pytest", "--tb=short",
                             *(f"tests/{name}" for name in CLIENTS)).splitlines()[-1]
    assert "passed" in summary and "skipped" not in summary


@pytest.mark.parametrize("headers", ["released", "present"])
def test_its_c_program_runs_on_today_s_libraries(release, server, tmp_path, headers):
    built = release.build if headers == "released" else BUILD
    program = tmp_path / "user"
    output_of("cc", "-Wall", "-Werror", f"-I{built}/include", release.root / "tests/ops/user.c",
              "-o", program, f"-L{built}/lib", "-ltier", "-ltierobj")
    env = {**server.env, "LD_LIBRARY_PATH": str(BUILD / "lib")}
    assert output_of(program, env=env) == "background\n"


def test_its_inlined_code_agrees_with_today_s_runtime(release, monkeypatch):
    """The headers' fast paths are compiled into a program, and read the library's own state."""
    monkeypatch.setattr("tierobj.store.BUILD", release.build)
    load = dict(keys=20000, size=300, pattern="zipf", updates=0.3, removals=0.1)
    migrating = {"TIEROBJ_WINDOW_MS": 1, "TIEROBJ_PROMOTION_TARGET": 1e12,
                 "LD_LIBRARY_PATH": BUILD / "lib"}
    with Store("malloc", **load) as reference, \
            Store("tierobj", migrating, threads=2, **load) as store:
        assert f"{BUILD.resolve()}/lib/libtierobj" in Path(f"/proc/{store.pid}/maps").read_text()
        assert store.run_windows(8, 20000) == reference.run_windows(8, 20000)
        assert store.ask("stats")["moved"] > load["keys"]
