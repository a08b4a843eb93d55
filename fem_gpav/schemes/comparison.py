"""The BDF2 schemes to compare gPAV with: the paper's two, and the fully implicit one."""

from fem_gpav.equation import State
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper


class SemiImplicit(Stepper):
    """s = 1: h(φ̄) is explicit and nothing restrains it. R is √(E + c₀), and ξ is 1."""

    def single(self, step: Step) -> Level:
        return self.level(
            step, self.solve(step, 1.0, self.equation.force(step.bar), self.loads(step))
        )


class Sav(Stepper):
    """The scalar auxiliary variable R₁ follows √(∫H + c₀), and stands in the column of R.

    With q = h(φ̄)/√(∫H(φ̄) + c₀), the force is R₁ⁿ⁺¹ q, and dR₁/dt = (q, ∂φ/∂t)/2. The fields are
    linear in R₁ⁿ⁺¹, so two solves find it: one at its extrapolation, and one beside that.
    """

    def auxiliary_energy(self, fields: State) -> float:
        return self.equation.potential_energy(fields)

    def single(self, step: Step) -> Level:
        equation, now, bar, loads = self.equation, step.now, step.bar, self.loads(step)
        root = self.rho(*equation.total(self.auxiliary_energy(bar)))
        q = equation.force(bar)
        q /= root
        guess = now.R + step.ratio * (now.R - step.before.R)
        first, second = (self.solve(step, R, q, loads) for R in (guess, guess + root))
        rows = first.rows[:2]
        slope = (second.rows[:2] - rows) / root

        base = step.ahead(step.memory).phi
        gain = equation.energy_gain(bar, now.time, step.time)
        gain -= step.memory * equation.energy_gain(bar, step.before.time, now.time)
        moved, gradient = equation.total(q @ (rows[0] - base) + gain / root, q @ slope[0])
        R_base = now.R + step.memory * (now.R - step.before.R)
        change = (R_base + moved / 2 - guess) / (1 - gradient / 2)
        equation.discretization.nodes.combine(1, rows, change, slope, out=rows)
        rates = first.rates + change * (second.rates - first.rates) / root
        R = guess + change
        return self.level(step, first._replace(rates=rates))._replace(R=R, xi=R / root)


class Implicit(Stepper):
    """Backward differences with every term at the end of the step, solved by Newton's method."""

    sweeping = False

    def single(self, step: Step) -> Level:
        return self.converged(step)
