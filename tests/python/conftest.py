import pytest

from python import support


@pytest.fixture(params=support.VERSIONS)
def python(request):
    """Each supported version's interpreter."""
    return (support.find_interpreter(request.param)
            or pytest.skip(f"CPython {request.param} is not installed with its headers"))
