"""From source archive to git URL to wheel to an installation that needs none of them."""
import shutil
import subprocess
import sys

import pytest

from harness import ROOT
from python import support

STARTED = "import sys; print('tierd' in sys.modules and sys.modules['tierd'].stats()['started'])"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The interpreter of a virtual environment that holds the module."""
    work = tmp_path_factory.mktemp("pip")
    python = work / "venv/bin/python"
    make_sdist = f"import tierd_backend; print(tierd_backend.build_sdist({str(work)!r}))"
    sdist = support.run([sys.executable, "-c", make_sdist], cwd=ROOT,
                        PYTHONPATH=str(ROOT / "shim/python/packaging")).stdout.strip()
    shutil.unpack_archive(work / sdist, work)
    clone = work / sdist.removesuffix(".tar.gz")
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Add the sources"]):
        subprocess.run(["git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words],
                       cwd=clone, check=True)

    def run(*words):
        result = support.run([sys.executable, "-m", *words], cwd=work, PYTHONPATH="", CFLAGS="-O0",
                             LD_PRELOAD="")
        assert result.returncode == 0, result.stdout + result.stderr

    run("pip", "wheel", "--no-index", f"git+file://{clone}")
    run("venv", "--without-pip", "venv")
    run("pip", "--python", python, "install", "--no-index", *work.glob("tierd-*.whl"))
    shutil.rmtree(clone)
    return python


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
