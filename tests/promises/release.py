"""A released commit, exported from git and built once, under the build directory."""
import os
import shutil
import subprocess
import sys
from pathlib import Path

from harness import BUILD, ROOT
from ops.support import output_of

COMMITS = [line for line in Path(__file__).with_name("releases.txt").read_text().splitlines()
           if line and not line.startswith("#")]
GOALS = "all", "build/tests/holder", "build/tests/clients/reporter", "build/tests/clients/requester"
# Our make and our pytest must not steer the release's.
ENVIRONMENT = {name: value for name, value in os.environ.items()
               if not name.startswith(("MAKE", "MFLAGS", "PYTEST", "WERROR", "SANITIZE"))}


def is_in_history(commit):
    return not subprocess.run(["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"],
                              stderr=subprocess.DEVNULL).returncode


class Release:
    def __init__(self, commit):
        self.root = BUILD / "releases" / commit
        self.build = self.root / "build"
        if not self.root.exists():
            self._export(commit)
        # Not -O0: the timer's trial at start then often fails, and the server samples nothing.
        output_of("make", "-C", self.root, f"-j{os.environ.get('JOBS', 1)}", "BUILD=build",
                  "CFLAGS=-O1", f"PYTHONS={sys.executable}", *GOALS, env=ENVIRONMENT)

    def _export(self, commit):
        """Under another name until it is whole, so that an interrupted run does no harm."""
        draft = self.root.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x", "-C", draft], input=archive, check=True)
        draft.rename(self.root)

    def mixed_with(self, directory, *parts):
        """The release's build, in which these files and folders are today's."""
        for path in self.build.glob("*"):
            if path.name == "bin":
                shutil.copytree(path, directory / "bin", copy_function=os.symlink)
            else:
                (directory / path.name).symlink_to(path)
        for part in parts:
            (directory / part).unlink()
            (directory / part).symlink_to(BUILD / part)
        return directory

    def python(self, build, *arguments):
        """Runs the release's own test code on that build."""
        return output_of(sys.executable, *arguments, cwd=self.root, timeout=600, env={
            **ENVIRONMENT, "TIERD_BUILD": str(build), "PYTHONPATH": str(self.root / "tests"),
            "LD_LIBRARY_PATH": str(build / "lib")})
