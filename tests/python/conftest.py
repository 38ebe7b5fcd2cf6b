import sys

import pytest

from harness import BUILD
from python import support

sys.path.insert(0, str(BUILD / "python"))


@pytest.fixture(params=support.VERSIONS)
def python(request):
    """Each supported version's interpreter."""
    return (support.find_interpreter(request.param)
            or pytest.skip(f"CPython {request.param} is not installed with its headers"))
