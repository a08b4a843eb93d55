"""A step with thermal noise, which takes the place of every scheme's.

The noise does a work that R could not follow, so s = 1, and the scheme gives only its order and
its stabiliser. With ΔW the random flux's increment over a step, and w the weight `memory`:

    the load gains     (ΔWⁿ⁺¹ − w ΔWⁿ)/τ
    the force is       h(φⁿ) + ω (h(φⁿ) − h(φⁿ⁻¹)) + F

An implicit step damps the waves that are faster than it. The random force F gives them back their
kT/2. For a quadratic energy and even steps, the equilibrium is then exact at any step:

    order   F                    covariance of each ζ
    1       ζⁿ⁺¹                 kT (βK + (λ + 2S − H″) M)
    2       (ζⁿ⁺¹ − ζⁿ)/√2       kT (βK + (λ + 4S − 3H″) M)

In a converged step the force is h(φⁿ⁺¹) + F, and H″ stands for S.
"""

import math

import numpy as np

from fem_gpav.equation.equation import Loads
from fem_gpav.schemes.settings import stabiliser_of
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper

DRAW = "_draw"  # in the books: the number of the last draw


def first_draw(seed: int) -> float:
    """Return where a seed's draws begin. Those of two seeds are a billion steps apart."""
    return float(seed % 4_194_301 * 2**30)


class Langevin(Stepper):
    """Semi-implicit steps. The force is extrapolated, since h(φ̄) would magnify the noise."""

    def attempt(self, step: Step) -> Level:
        equation, noise, now, bar = self.equation, self.equation.noise, step.now, step.bar
        assert noise is not None
        draw = int(now.books[DRAW]) + 1
        blend = math.sqrt(step.dt) / step.tau, -step.memory * math.sqrt(now.dt) / step.tau
        kicks = Loads(noise.flux(bar, draw, *blend), np.zeros(len(equation.accounts)))
        blend = (1.0, 0.0) if step.order == 1 else (0.5**0.5, -(0.5**0.5))
        if step.converged or equation.rated:
            level = self.converged(step, kicks, noise.force(bar, draw, *blend, 0.0, 1))
        else:
            force = equation.force(step.ahead(0.0))
            if step.omega:
                force += step.omega * (force - equation.force(step.ahead(-1.0)))
            times, stabiliser = 2 * step.order, stabiliser_of(self.scheme, equation.stabiliser)
            matrix = equation.modes.matrix(equation.stabilisers(stabiliser))
            force += noise.force(bar, draw, *blend, times * matrix, 1 - times)
            level = self.level(step, self.solve(step, 1.0, force, self.loads(step).plus(kicks)))
        return level._replace(books={**level.books, DRAW: draw})
