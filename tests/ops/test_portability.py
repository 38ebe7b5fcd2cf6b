"""What keeps the build possible on systems other than the one that runs the tests."""
import os
import re
import shutil

import pytest

from harness import BUILD, ROOT, TIERCTL, TIERD
from ops.support import make, output_of, unless_sanitised

OLDEST_GLIBC = (2, 34)

pytestmark = unless_sanitised


def glibc_symbols(path):
    for version, name in re.findall(r"GLIBC_([\d.]+)\)?\s+(\w+)", output_of("objdump", "-T", path)):
        # Newer headers redirect strtol() and its like to these.
        yield name.removeprefix("__isoc23_"), tuple(map(int, version.split(".")))


@pytest.mark.parametrize("program", [TIERD, TIERCTL, BUILD / "lib/libtier.so"],
                         ids=lambda path: path.name)
def test_nothing_is_called_that_the_oldest_glibc_lacks(program):
    libraries = re.findall(r"/\S+/(?:libc|libm|ld-linux\S*)\.so\.\d", output_of("ldd", program))
    old = {name for library in libraries for name, version in glibc_symbols(library)
           if version <= OLDEST_GLIBC}
    called = {name for name, _ in glibc_symbols(program)}
    assert "free" in called and not called - old


def test_the_server_installs_without_the_optional_parts(tmp_path):
    make("install", f"DESTDIR={tmp_path}", "PREFIX=/usr", "LLVM_PREFIX=/none", "PYTHONS=")
    assert sorted(os.listdir(tmp_path / "usr/bin")) == ["tierctl", "tierd"]
    assert not list(tmp_path.rglob("*python*")) and not list(tmp_path.rglob("tierobj-cc*"))
    plan = make("--dry-run", "--always-make", "LLVM_PREFIX=/none", "PYTHONS=")
    assert "no tierobj-cc" in plan and "no Python module" in plan and "-lclang" not in plan


def test_the_spec_and_dnf_s_names_cover_the_build():
    def rows(*paths):
        return [line.split() for path in paths for line in path.read_text().splitlines()
                if line.strip() and not line.startswith("#")]

    names = dict(rows(ROOT / "deploy/packages/dnf-names"))
    needed = {package for purpose, package, _ in rows(*(ROOT / "deploy/packages").glob("*.list"))
              if purpose in ("build", "optional")}
    required = {name for row in rows(ROOT / "deploy/rpm/tierd.spec") if row[0] == "BuildRequires:"
                for name in row[1:]}
    assert not needed - set(names), "add them to deploy/packages/dnf-names"
    assert not {names[package] for package in needed} - required, "add them to the spec"


@pytest.mark.long
def test_the_rpm_packages_build():
    """rpmbuild fails if a file that is installed is in no package, or the other way round."""
    shutil.rmtree(directory := BUILD / "rpm-test", ignore_errors=True)
    output_of(ROOT / "deploy/build-rpm", output_of(TIERD, "--version").split()[1], directory,
              "--nodeps", "--define", f"objects {BUILD}", "--define", f"_dbpath {directory}/db",
              "--define", "_binary_payload w0.gzdio")
    [server] = directory.glob("RPMS/*/tierd-[0-9]*.rpm")
    files = output_of("rpm", "--dbpath", directory / "db", "-qlp", server).split()
    assert {"/usr/bin/tierd", "/usr/lib/systemd/system/tierd.service"} <= set(files)
    assert len(list(directory.glob("RPMS/*/*.rpm"))) >= 5
