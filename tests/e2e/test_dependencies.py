"""deploy/install-deps, on made-up distributions. Nothing is installed: apt-get is a stand-in."""
import os
import shutil
import subprocess

import pytest

from harness import ROOT

LIST = """
build     gcc                        cmd:sh
build     libsqlite3-dev             cmd:absent
test      libpython@PYTHON@-tests    file:/absent/@PYTHON@
optional  libclang-dev               cmd:absent
optional  python3-dev                cmd:absent|cmd:sh
"""
STAND_INS = {"apt-get": 'echo "$*" >>"$LOG"; case "$*" in *libclang*) exit 100;; esac',
             "sudo": 'exec "$@"', "python": "echo 3.99"}


@pytest.fixture
def install_deps(tmp_path):
    shutil.copy(ROOT / "deploy/install-deps", tmp_path)
    (tmp_path / "packages").mkdir()
    shutil.copy(ROOT / "deploy/packages/dnf-names", tmp_path / "packages")
    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    def run(os_release, *arguments, packages=LIST):
        (tmp_path / "packages/made-up.list").write_text(packages)
        (tmp_path / "os-release").write_text(os_release + "\n")
        (log := tmp_path / "log").write_text("")
        result = subprocess.run(
            [tmp_path / "install-deps", *arguments], capture_output=True, text=True,
            env={"PATH": f"{tmp_path}:{os.environ['PATH']}", "LOG": log, "HOME": tmp_path,
                 "OS_RELEASE": tmp_path / "os-release", "PYTHON": tmp_path / "python"})
        return result.returncode, result.stderr, log.read_text()
    return run


@pytest.mark.parametrize("system", ["ID=debian", "ID=ubuntu\nID_LIKE=debian",
                                    'ID=linuxmint\nID_LIKE="ubuntu"'])
def test_any_system_with_apt_gets_what_it_can(install_deps, system):
    status, said, apt = install_deps(system, "build", "test")
    assert status == 0 and "without libclang-dev" in said
    assert " libpython3.99-tests libsqlite3-dev\n" in apt
    assert "gcc" not in apt and "python3-dev" not in apt


@pytest.mark.parametrize("system, advice", [
    ("ID=fedora", "dnf install sqlite-devel clang-devel\n"),
    ('ID="rocky"\nID_LIKE="rhel centos fedora"', "EPEL"), ("ID=gentoo", "equivalents")])
def test_another_distribution_is_told_what_is_missing(install_deps, system, advice):
    status, said, apt = install_deps(system, "build")
    assert status == 1 and advice in said and "libsqlite3-dev" in said and not apt


def test_an_optional_package_does_not_fail_the_check(install_deps):
    status, said, apt = install_deps("ID=debian", "--check", "build",
                                     packages="optional libclang-dev cmd:absent\n")
    assert status == 0 and "libclang-dev" in said and not apt
