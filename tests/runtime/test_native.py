"""Calling compiled kernels."""

import numpy as np
import pytest

from fem_gpav.runtime.cache import cache_folder
from fem_gpav.runtime.native import Library


@pytest.fixture(scope="module")
def kernel():
    """A kernel with the name of a function that every process has loaded."""
    source = "double getpid(long i, const double *x, double a) { return x ? a * x[i] : a; }\n"
    return Library(source).getpid


def test_a_kernel_takes_numbers_arrays_and_null_pointers(kernel):
    assert kernel(np.int32(2), np.arange(4.0), 3) == 6
    assert kernel(2, 0, np.float32(0.5)) == 0.5


def test_a_kernel_refuses_what_it_would_misread(kernel):
    with pytest.raises(ValueError, match="contiguous"):
        kernel(1, np.arange(4.0)[::2], 1.0)
    with pytest.raises(TypeError):
        kernel(1.5, 0, 1.0)
    with pytest.raises(TypeError, match="takes 3 arguments"):
        kernel(1, 0)


def test_a_cache_from_another_system_is_not_trusted(tmp_path, monkeypatch):
    def answer():
        return Library("double twice(double a) { return 2 * a; }\n").twice(4)

    Library("")  # which builds the binding in the usual cache
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a"))
    answer()
    (built,) = tmp_path.glob("a/*/kernels/*.so")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "b"))
    (cache_folder("kernels") / built.name).write_text("needs another libc")
    assert answer() == 8
    monkeypatch.setenv("CC", "cc -g0")
    answer()
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", "2.17"))
    answer()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert answer() == 8
    assert len(list(cache_folder("kernels").glob("*.so"))) == 3
