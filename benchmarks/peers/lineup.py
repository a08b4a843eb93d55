"""The sides of each problem, at the cheapest settings found to meet its accuracy.

One rule chose them all: within 1 % at t = 100, and within 3 % at every other checked time. The
comments record the search. Its times were taken on a busy machine, and only rank the candidates.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Side:
    """A solver, and the arguments of its module's `solve`."""

    name: str
    module: str
    method: str
    settings: dict[str, Any]
    ranks: int = 1
    apart: bool = False  # whether it runs in the peers' own environment

    @property
    def summary(self) -> str:
        settings = ", ".join(
            f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in self.settings.items()
        )
        return f"{self.method}; {settings}"


LINEUP = {
    "1b": [
        # Degree 4 on 20 to 26 cells misses at tolerance 0.02, and on 28 at 0.05. At 0.01 to 0.03,
        # degree 2 on 80 cells, 3 on 36, 4 on 24, 5 on 22 and 6 on 20 pass, no faster. The default
        # tolerance takes 770 steps and is within 0.8 % throughout.
        Side(
            "fem-gpav",
            "with_gpav",
            "2R, adaptive, squares",
            {"degree": 4, "cells": 28, "tolerance": 0.04},
        ),
        # Degree 2 on 36 cells misses at t = 100, and so does reduction 0.3. Degree 1 on 100 cells,
        # 3 on 24 and 4 on 20 pass, and are slower, as are triangles, nodal quadrature, PETSc's own
        # LU and tolerance 0.02, which saves few steps. Keeping the factors through a step ties.
        Side(
            "Newton",
            "with_newton",
            "Crank-Nicolson, adaptive, squares",
            {
                "degree": 2,
                "cells": 40,
                "tolerance": 0.012,
                "lu": "mumps",
                "reduction": 0.1,
                "refactor": True,
            },
        ),
        # 84 and 88 cells miss at tolerance 0.01, and 100 cells at 0.016. The error at t = 1,000 is
        # erratic: at 0.01, 100 cells pass with BiCGStab, which is slower, and miss with GMRES.
        # LU takes 1.6 times as long as GMRES. Only the SciPy solvers were tried.
        Side(
            "FiPy",
            "with_fipy",
            "linearized midpoint rule, adaptive",
            {"cells": 92, "tolerance": 0.007, "solver": "LinearGMRESSolver"},
            apart=True,
        ),
        # 80 and 82 cells miss; 84 to 100, 120 and 140 pass. Stability sets the step, and 1/15 is
        # past it. Through SciPy, RK23 takes 9 times as long, and sparse BDF 100 times.
        Side(
            "py-pde",
            "with_pypde",
            "explicit, Numba",
            {"cells": 84, "dt": 1 / 16, "solver": "euler"},
            apart=True,
        ),
    ],
    "1c": [
        # Size 4 misses, and so does tolerance 0.02. Sizes 4.5 and 5 pass only by chance, at
        # tolerance 0.01, and save little. Degree 1 at size 1, 3 at 6 and 4 at 8 are no faster.
        Side(
            "fem-gpav",
            "with_gpav",
            "2R, adaptive",
            {"degree": 2, "size": 3.6, "tolerance": 0.014},
        ),
        # Sizes 4.5 and 5 miss, and so does tolerance 0.03. Degree 3 at size 6.7 ties, 4 at 8 is
        # slower, and 1 at 1.4 misses. MUMPS, SuperLU_DIST and new factors in every iteration are
        # all slower at this size.
        Side(
            "Newton",
            "with_newton",
            "Crank-Nicolson, adaptive",
            {"degree": 2, "size": 4.0, "tolerance": 0.016, "lu": "petsc", "reduction": 0.01},
        ),
    ],
    # These two are not searched: both have the paper's resolution, and the FFT code its step.
    "drops": [
        Side(
            "fem-gpav",
            "with_gpav",
            "2R, adaptive, default tolerance, 2 ranks",
            {"degree": 4, "cells": 128},
            ranks=2,
        ),
        Side("FFT", "with_fft", "2A", {"points": 512, "dt": 1e-3}),
    ],
}
