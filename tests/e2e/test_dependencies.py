"""deploy/install-deps, where it may not install."""
import os
import subprocess

from harness import ROOT


def test_another_distribution_is_told_what_is_missing(tmp_path):
    (tmp_path / "os-release").write_text("ID=fedora\n")
    hidden = {"OS_RELEASE": str(tmp_path / "os-release"), "PKG_CONFIG_LIBDIR": str(tmp_path)}
    result = subprocess.run([ROOT / "deploy/install-deps", "build"], env={**os.environ, **hidden},
                            capture_output=True, text=True)
    assert result.returncode == 1 and "equivalents" in result.stderr
    assert "libsqlite3-dev" in result.stderr and " gcc" not in result.stderr
