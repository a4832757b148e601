"""Work that keeps BLAS to one thread gives the user's setting back."""

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from xmarss.labels.running.threads import one_blas_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def _two_threads():
    with threadpool_limits(2):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


def test_the_last_of_overlapping_tasks_restores_the_setting():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}


def test_an_error_restores_the_setting():
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert threads() == {2}
