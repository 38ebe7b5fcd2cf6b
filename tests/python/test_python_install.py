"""From source archive to git URL to wheel to an installation that needs none of them."""
import shutil
import subprocess
import sys

import pytest

from harness import ROOT
from python import support

STARTED = "import sys; print('tierd' in sys.modules and sys.modules['tierd'].stats()['started'])"


def make_repository(work):
    make_sdist = f"import tierd_backend; print(tierd_backend.build_sdist({str(work)!r}))"
    sdist = support.run([sys.executable, "-c", make_sdist], cwd=ROOT,
                        PYTHONPATH=str(ROOT / "shim/python/packaging")).stdout.strip()
    shutil.unpack_archive(work / sdist, work)
    clone = work / sdist.removesuffix(".tar.gz")
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Add the sources"]):
        subprocess.run(["git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words],
                       cwd=clone, check=True)
    return clone


def run_module(python, work, *words):
    result = support.run([python, "-m", *words], cwd=work, PYTHONPATH="", CFLAGS="-O0",
                         LD_PRELOAD="")
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The interpreter of a virtual environment that holds the module."""
    work = tmp_path_factory.mktemp("pip")
    python, clone = work / "venv/bin/python", make_repository(work)
    run_module(sys.executable, work, "pip", "wheel", "--no-index", f"git+file://{clone}")
    run_module(sys.executable, work, "venv", "--without-pip", "venv")
    run_module(sys.executable, work, "pip", "--python", python, "install", "--no-index",
               *work.glob("tierd-*.whl"))
    shutil.rmtree(clone)
    return python


@pytest.mark.long
def test_pip_installs_from_git_and_from_a_wheel(python, tmp_path):
    if support.run([python, "-c", "import pip"]).returncode:
        pytest.skip(f"{python} has no pip")
    url = f"git+file://{make_repository(tmp_path)}"
    run_module(python, tmp_path, "pip", "wheel", "--no-index", url)
    for folder, source in ("git", url), ("wheel", *tmp_path.glob("tierd-*.whl")):
        run_module(python, tmp_path, "pip", "install", "--no-index", "--target", folder, source)
        result = support.run([python, "-m", "tierd", "-c", STARTED],
                             PYTHONPATH=str(tmp_path / folder))
        assert result.stdout == "True\n", result.stderr


def test_an_isolated_interpreter_is_launched_too(installed):
    result = support.run([installed, "-I", "-m", "tierd", "-c",
                          f"{STARTED}; print(sys.flags.isolated)"], PYTHONPATH="")
    assert result.stdout == "True\n1\n", result.stderr


def test_the_wheel_works(installed, server):
    result = support.run([installed, "-c", """if True:
        import MTP, pathlib, time, tierd
        assert (pathlib.Path(tierd.__file__).parent / "py.typed").exists()
        MTP.start(None, None, 5)
        while not (tierd.stats()["registered"] and tierd.stats()["hot_bytes"]):
            time.sleep(0.01)"""], server, PYTHONPATH="")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("setting, started, complaint", [
    ("", False, ""), ("0", False, ""), ("1", True, "no tierd"),
    ("qos=background", True, "no tierd"), ("sample_interval=never", False, "ignoring TIERD_PYTHON"),
])
def test_the_environment_variable_starts_it(installed, setting, started, complaint):
    result = support.run([installed, "-c", STARTED], PYTHONPATH="", TIERD_PYTHON=setting)
    assert (result.returncode, result.stdout) == (0, f"{started}\n")
    assert complaint in result.stderr and len(result.stderr.splitlines()) == bool(complaint)
