"""One BLAS thread to a rank."""

import os
from functools import cache


@cache
def use_one_thread() -> None:
    """Limit the BLAS libraries that were loaded before this package could ask through the
    environment. A user's own thread count stands."""
    if os.environ.get("OMP_NUM_THREADS") == "1" and "OPENBLAS_NUM_THREADS" not in os.environ:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
