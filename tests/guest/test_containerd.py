"""Pod annotations, through the NRI of Debian 13's containerd."""
import subprocess

import pytest

from guest import containerd
from harness import ROOT, guest


@pytest.mark.long
def test_pods_choose_their_terms_by_annotation():
    if not containerd.PACKAGE.exists():
        containerd.PACKAGE.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([ROOT / "tests/guest/unpack-debian", containerd.PACKAGE, "trixie",
                        "containerd"], check=True)
    guest.call(containerd.annotate_pods, fast_mb=1024, cpus=1, timeout=900)
