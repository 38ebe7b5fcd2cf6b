from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.sanitizers import RUNTIME
from python import support

CPYTHON_TESTS = ["threading", "weakref", "gc", "dict", "tuple"]


@pytest.mark.parametrize("program", [
    "threads", "asyncio_tasks", "tuples_from_generators", "deep_and_cyclic_structures",
    "finalisers_that_wait_or_stop_it", "resized_mappings", "repeated_start_and_end", "signals",
    "forks", "multiprocessing_pools", "exit_without_end"])
def test_survives(program, python):
    result = support.check(f"survival.{program}", python=python, PYTHONMALLOC="debug")
    assert all("no tierd is listening" in line for line in result.stderr.splitlines())


@pytest.mark.skipif(bool(RUNTIME), reason="they expect an interpreter with nothing preloaded")
def test_cpython_s_own_tests_pass(python, tmp_path_factory):
    """They sleep a good deal, so they run together."""
    if support.run([python, "-c", "import test.test_tuple"]).returncode:
        pytest.skip(f"{python} was installed without its tests")
    with ThreadPoolExecutor(len(CPYTHON_TESTS)) as pool:
        runs = [pool.submit(support.check, "survival.cpython_tests", name, python=python,
                            cwd=tmp_path_factory.mktemp(name)) for name in CPYTHON_TESTS]
    for run in runs:
        run.result()
