"""The ways in, and what they make of bad input."""
import json
import sys

import pytest

from python import support

REPORT = "import json, sys, tierd; print(json.dumps([__name__, sys.argv, tierd.stats()]))"


def test_import_starts_and_opens_nothing(python):
    result = support.run([python, "-c", """if True:
        import os
        def resources(): return os.listdir("/proc/self/task"), os.listdir("/proc/self/fd")
        before = resources()
        import tierd
        tierd.end()
        assert resources() == before and not tierd.stats()["started"]"""])
    assert (result.returncode, result.stderr) == (0, "")


def test_the_paper_s_listing_runs_and_warns_once_without_a_server(python):
    result = support.run([python, "-Werror", "-c", """if True:
        mask, mem_pressure, sample_interval = 2, 1 << 30, 250
        for _ in range(2):
            import MTP
            MTP.start(mask, mem_pressure, sample_interval)
            MTP.end()"""])
    assert result.returncode == 0, result.stderr
    assert len(result.stderr.splitlines()) == 1 and support.NO_SERVER in result.stderr


def test_the_context_manager_ends_on_an_exception():
    result = support.run([sys.executable, "-c", """if True:
        import tierd
        try:
            with tierd.start():
                print(tierd.stats()["started"])
                raise KeyError
        except KeyError:
            print(tierd.stats()["started"])"""])
    assert result.stdout.split() == ["True", "False"]


@pytest.mark.parametrize("program", [
    "stubs_name_every_statistic", "bad_arguments_are_named_and_start_nothing",
    "a_mask_is_bits_or_a_list", "the_environment_variable_is_parsed"])
def test_arguments(program):
    support.check(f"arguments.{program}")


@pytest.mark.parametrize("target", [["job.py"], ["-m", "job"]])
def test_runs_a_program_unchanged(tmp_path, target):
    (tmp_path / "sibling.py").write_text("STATUS = 7")
    (tmp_path / "job.py").write_text(f"import sibling; {REPORT}; sys.exit(sibling.STATUS)")
    result = support.run([sys.executable, "-m", "tierd", "--mem-pressure=1G", "--mask", "0x2",
                          *target, "--qos", "theirs"], cwd=tmp_path)
    name, arguments, stats = json.loads(result.stdout)
    assert (result.returncode, name, arguments[1:]) == (7, "__main__", ["--qos", "theirs"])
    assert arguments[0].endswith("job.py") and stats["started"]


@pytest.mark.parametrize("words, complaint", [
    (["--fast", "x"], "no option"),
    (["--sample-interval", "soon", __file__], "such as 250"),
    (["--sample-interval=0", __file__], "milliseconds"),
])
def test_wrong_usage(words, complaint):
    result = support.run([sys.executable, "-m", "tierd", *words])
    assert result.returncode == 2 and complaint in result.stderr


@pytest.mark.parametrize("words", [["-c", "import tierd"],
                                   ["-m", "pip", "wheel", "--no-index", support.ROOT]])
def test_an_unsupported_interpreter_is_refused(words):
    old = sorted(support.PYENV.glob("3.[89].*/bin/python"))
    if not old:
        pytest.skip("no CPython older than 3.10 is installed")
    result = support.run([old[0], *words])
    assert result.returncode == 1 and "CPython 3.10 to 3.14" in result.stderr


def test_a_free_threaded_build_is_refused_in_one_line():
    result = support.run([sys.executable, "-c", """if True:
        import sysconfig, tierd_backend
        sysconfig.get_config_vars()["Py_GIL_DISABLED"] = 1
        tierd_backend.build_wheel(".")"""], PYTHONPATH=str(support.ROOT / "shim/python/packaging"))
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1
    assert "free-threaded" in result.stderr
