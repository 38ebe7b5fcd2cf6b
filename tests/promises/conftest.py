import pytest

from promises.release import COMMITS, Release, is_in_history


@pytest.fixture(scope="session", params=COMMITS, ids=lambda commit: commit[:7])
def release(request):
    if not is_in_history(request.param):
        pytest.skip(f"git does not have the release {request.param}; fetch the whole history")
    return Release(request.param)
