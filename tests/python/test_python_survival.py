from concurrent.futures import ThreadPoolExecutor

import pytest

from python import support
from python.programs import survival


@pytest.mark.parametrize("program", survival.ALL, ids=lambda program: program.__name__)
def test_survives(program, python):
    result = support.check(program, python=python, PYTHONMALLOC="debug")
    assert all("no tierd is listening" in line for line in result.stderr.splitlines())


def test_cpython_s_own_tests_pass(python, tmp_path):
    if support.run([python, "-c", "import test.test_tuple"]).returncode:
        pytest.skip(f"{python} was installed without its tests")

    def run(name):
        support.check(survival.cpython_tests, name, python=python, cwd=tmp_path)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, ["weakref", "threading", "gc", "dict", "tuple"]))
