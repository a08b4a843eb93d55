"""The gPAV schemes. Each step solves, once,

    (γ φ − φ̂, v)/Δt + (m ∇μ, ∇v) = (f, v)
    (μ, w) − β (∇φ, ∇w) − λ (φ, w) − S (φ − φ̄, w) = s² (h(φ̄), w)

and updates the scalar R, which follows ρ[φ] = √(E[φ] + c₀):

    ξ = (Rⁿ + Δt W⁺/(2b)) / (a + Δt (D + W⁻)/(2b))          Rⁿ⁺¹ = ξ a

    scheme   ξ is computed   a          b          D and W at        s
    1A       before          ρ[φⁿ]      ρ[φⁿ]      μⁿ                ξ
    1B       after           ρ[φⁿ⁺¹]    ρ[φⁿ⁺¹]    μⁿ⁺¹              Rⁿ/ρ[φⁿ]
    2A       before          ρ[φ̄]       ρ[φ̃]       μ̃                 ξ
    2B       after           ρ[φⁿ⁺¹]    ρ[φ̃]       (μⁿ + μⁿ⁺¹)/2     R̄/ρ[φ̄]

At first order φ̄ = φ̃ = φⁿ, so each class serves both orders. Conditions that change in time
rescale Rⁿ first.
"""

import sys

from fem_gpav.equation import Blend, State
from fem_gpav.equation.state import blend
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper


class _Gpav(Stepper):
    def _conditioned(self, step: Step, tilde: State) -> tuple[float, float]:
        """Return Rⁿ and Eⁿ under the conditions at the end of the step, with ξ as it was."""
        now, equation = step.now, self.equation
        if not equation.timed:
            return now.R, now.energy
        energy = now.energy + equation.total(equation.energy_gain(tilde, now.time, step.time))[0]
        return now.R * self.rho(energy) / self.rho(now.energy), energy

    def _update(
        self, R: float, dt: float, a: float, b: float, D: float, W: float
    ) -> tuple[float, float]:
        """Return Rⁿ⁺¹, and the most that it may be: Rⁿ + Δt W⁺/(2b)."""
        ceiling = R + dt * max(W, 0) / (2 * b)
        loss = dt * (max(D, 0) + max(-W, 0)) / (2 * b)
        return max(ceiling / (1 + loss / a), sys.float_info.min), ceiling

    def _relaxed(self, R: float, ceiling: float, energy: float) -> float:
        if not self.scheme.relaxation:
            return R
        # Errors in a work that is only estimated would pile up under the ceiling.
        return self.rho(energy) if self.equation.driven else min(self.rho(energy), ceiling)


class SchemeA(_Gpav):
    """1A, 2A and 2R: ξ comes from extrapolated fields, before the solve."""

    def single(self, step: Step) -> Level:
        equation, bar, tilde = self.equation, step.bar, step.tilde()
        loads, (R, energy) = equation.load(bar), self._conditioned(step, tilde)
        load = loads.total
        half_load = blend(step.now.load, load, 0.5) if step.order == 2 else step.now.load
        rates = equation.dissipation(tilde), equation.work(half_load, tilde)
        if step.order == 1:
            a = b = self.rho(energy)
            D, W = equation.total(*rates)
        else:
            *energies, D, W = equation.total(equation.energy(bar), equation.energy(tilde), *rates)
            a, b = self.rho(energies[0]), self.rho(energies[1] + (energy - step.now.energy) / 2)
        xi = self._update(R, step.dt, a, b, D, W)[0] / a

        level = self.level(step, self.solve(step, xi * xi, equation.force(bar), loads))
        R = self._relaxed(*self._update(R, step.dt, a, b, D, W), level.energy)
        return level._replace(R=R, xi=xi)


class SchemeB(_Gpav):
    """1B and 2B: s comes from the extrapolated R, and ξ from the new fields, after the solve."""

    def single(self, step: Step) -> Level:
        equation, now, bar, tilde = self.equation, step.now, step.bar, step.tilde()
        loads, (R, conditioned) = equation.load(bar), self._conditioned(step, tilde)
        if step.order == 2:
            energies = equation.total(equation.energy(bar), equation.energy(tilde))
        else:
            energies = [now.energy, now.energy]
        s = (now.R + step.omega * (now.R - step.before.R)) / self.rho(energies[0])

        level = self.level(step, self.solve(step, s * s, equation.force(bar), loads))
        fields, load = level.fields, loads.total
        middle = Blend(now.fields, fields, 0.5, tilde.time) if step.order == 2 else fields
        middle_load = blend(now.load, load, 0.5) if step.order == 2 else load
        D, W = equation.total(equation.dissipation(middle), equation.work(middle_load, middle))
        a = self.rho(level.energy)
        b = self.rho(energies[1] + (conditioned - now.energy) / 2) if step.order == 2 else a
        R, ceiling = self._update(R, step.dt, a, b, D, W)
        return level._replace(R=self._relaxed(R, ceiling, level.energy), xi=R / a)
