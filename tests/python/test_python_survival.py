from concurrent.futures import ThreadPoolExecutor

import pytest

from python import support

CPYTHON_TESTS = ["threading", "weakref", "gc", "dict", "tuple"]


@pytest.mark.parametrize("program", [
    "threads", "asyncio_tasks", "tuples_from_generators", "deep_and_cyclic_structures",
    "finalisers_that_wait_or_stop_it", "resized_mappings", "repeated_start_and_end", "signals",
    "forks", "multiprocessing_pools", "exit_without_end"])
def test_survives(program, python):
    result = support.check(f"survival.{program}", python=python, PYTHONMALLOC="debug")
    assert all("no tierd is listening" in line for line in result.stderr.splitlines())


@pytest.fixture(scope="module")
def cpython_runs(tmp_path_factory):
    """They sleep a good deal, so those of all versions run together."""
    pythons = [python for python in map(support.find_interpreter, support.VERSIONS)
               if python and support.run([python, "-c", "import test.test_tuple"]).returncode == 0]
    with ThreadPoolExecutor(6) as pool:
        return {(python, name): pool.submit(support.check, "survival.cpython_tests", name,
                                            python=python, cwd=tmp_path_factory.mktemp(name))
                for name in CPYTHON_TESTS for python in pythons}


@pytest.mark.parametrize("name", CPYTHON_TESTS)
def test_cpython_s_own_tests_pass(cpython_runs, python, name):
    if (python, name) not in cpython_runs:
        pytest.skip(f"{python} was installed without its tests")
    cpython_runs[python, name].result()
