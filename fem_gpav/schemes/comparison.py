"""The two BDF2 schemes that the paper compares gPAV with."""

from fem_gpav.equation import State
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper


class SemiImplicit(Stepper):
    """s = 1: h(φ̄) is explicit and nothing restrains it. R is √(E + c₀), and ξ is 1."""

    def attempt(self, step: Step) -> Level:
        equation, bar = self.equation, step.bar
        load = equation.load(step.time, bar)
        fields = equation.completed(
            self.solve(step, 1.0, equation.force(bar), load), step.time, load=load
        )
        (energy,) = equation.total(equation.energy(fields))
        return Level(step.time, step.dt, fields, energy, self.rho(energy), 1.0, step.books()[0])


class Sav(Stepper):
    """The scalar auxiliary variable R₁ follows √(∫H + c₀), and stands in the column of R.

    With q = h(φ̄)/√(∫H(φ̄) + c₀), the force is R₁ⁿ⁺¹ q, and dR₁/dt = (q, ∂φ/∂t)/2. The fields are
    linear in R₁ⁿ⁺¹, so two solves find it: one at its extrapolation, and one for the slope.
    """

    def auxiliary_energy(self, fields: State) -> float:
        return self.equation.potential_energy(fields)

    def attempt(self, step: Step) -> Level:
        equation, now, bar = self.equation, step.now, step.bar
        load = equation.load(step.time, bar)
        root = self.rho(*equation.total(self.auxiliary_energy(bar)))
        q = equation.force(bar)
        q /= root
        guess = now.R + step.ratio * (now.R - step.before.R)
        rows = self.solve(step, guess, q, load)
        linear = step.exchange and step.exchange.homogeneous()
        slope = self.system.response(step.tau, bar, q, step.local, step.loosest, linear)

        base = step.ahead(step.memory).phi
        heat = equation.heat(bar, now.time, step.time)
        heat -= step.memory * equation.heat(bar, step.before.time, now.time)
        moved, gradient = equation.total(q @ (rows[0] - base) + heat / root, q @ slope[0])
        R_base = now.R + step.memory * (now.R - step.before.R)
        change = (R_base + moved / 2 - guess) / (1 - gradient / 2)
        equation.discretization.nodes.combine(1, rows[:2], change, slope, out=rows[:2])
        if step.exchange and linear:
            step.exchange.include(linear, change)
        fields, R = equation.completed(rows, step.time, load=load), guess + change
        (energy,) = equation.total(equation.energy(fields))
        return Level(step.time, step.dt, fields, energy, R, R / root, step.books()[0])
