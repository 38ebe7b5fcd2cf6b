"""`python -m tierd` is `python`, however the program is given."""
import py_compile
import subprocess
import sys
import zipfile

import pytest

from python import support

PROGRAM = """
import atexit, os, pickle, sys, threading, warnings
class State: pass
def save(): print("saved", len(pickle.dumps(State())))
print(__name__, sorted(globals()), globals().get("__file__"), __spec__ and __spec__.name)
print(sys.argv, sys.orig_argv, sys.path, sys.flags, sorted(os.environ.items()))
print(getattr(sys.modules.get("sitecustomize"), "__file__", None))
print("tierd" in sys.modules and sys.modules["tierd"].stats()["started"], file=open("started", "w"))
atexit.register(save)
threading.Timer(0.05, save).start()
os.chdir("/")
warnings.warn("from above", stacklevel=2)
raise ValueError("no input")
"""
WAYS = ["job.py", "-m job", "-mjob", "-m package", "package", "job.zip", "job.pyc", "-c CODE", "-",
        "", "-- job.py", "-O job.py", "absent.py", "-m absent", "broken.py"]


def compare(python, folder, way, before=""):
    for name in "job.py", "package/__main__.py":
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(PROGRAM)
    (folder / "broken.py").write_text("def (")
    py_compile.compile(folder / "job.py", folder / "job.pyc")
    with zipfile.ZipFile(folder / "job.zip", "w") as archive:
        archive.writestr("__main__.py", PROGRAM)
    words = [PROGRAM if word == "CODE" else word for word in way.split()]

    def run(*launcher):
        result = subprocess.run(
            [python, *before.split(), *launcher, *words, *(["--qos", "theirs"] if way else [])],
            env=support.environment(), cwd=folder, input=PROGRAM, text=True, capture_output=True,
            timeout=300)
        complaints = [line for line in result.stderr.splitlines() if not line.startswith("tierd:")]
        return result.returncode, result.stdout, complaints

    assert run() == run("-m", "tierd", "--mem-pressure=1G")
    if "absent" not in way and "broken" not in way:
        assert (folder / "started").read_text() == "True\n"


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_giving_a_program(tmp_path, way):
    compare(sys.executable, tmp_path, way)


def test_the_interpreter_s_own_options_stay(tmp_path, python):
    compare(python, tmp_path, "job.py", "-u -X utf8 -Wdefault")


def test_options_may_be_run_together():
    result = support.run([sys.executable, "-Omtierd", "-c", "print(__debug__)"])
    assert result.stdout == "False\n"


def test_without_site_it_says_what_to_do():
    result = support.run([sys.executable, "-S", "-m", "tierd", "-c", "print(1)"])
    assert (result.returncode, result.stdout) == (2, "") and "tierd.start()" in result.stderr
