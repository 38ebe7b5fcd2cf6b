"""`make test-release`: what is too slow for `make test`."""
import pytest

from harness import BUILD, guest
from ops import installed_system
from ops.certificates import Authority
from ops.support import assert_lintian_passes, make


def test_the_demo():
    assert "tierctl status" in make("demo")


def test_lintian():
    assert_lintian_passes(BUILD / "deb")


@pytest.mark.parametrize("way", ["from_packages", "from_source"])
def test_a_clean_system(way):
    authority = Authority()
    own = authority.issue("tierd")
    guest.call(getattr(installed_system, way),
               {"certificate": own.certificate.decode(), "key": own.key.decode(),
                "client-ca": authority.certificate.decode()}, fast_mb=1024, timeout=900)
