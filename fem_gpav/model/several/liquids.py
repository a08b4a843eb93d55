"""Liquids that do not mix, from the tension σᵢⱼ of each pair.

With the fractions c, which add up to 1, and f(c) = c² (1 − c)²,

    E = ∫ Σᵢ<ⱼ σᵢⱼ [−3√2 η ∇cᵢ·∇cⱼ + 3/(√2 η) (f(cᵢ) + f(cⱼ) − f(cᵢ + cⱼ))],

and the mobility matrix is a multiple of the gradient matrix's inverse. For three liquids that is
the model of Boyer and Lapuerta. A liquid k that is absent then feels no force from an interface.
It would from a junction of three others, and a term in cₖ cancels that. Where one tension exceeds
the sum of two others, a liquid spreads as a film. Their term in (cᵢcⱼcₖ)² then keeps E positive.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np

from fem_gpav.expression import Expression, number
from fem_gpav.model.potentials import wall_energy
from fem_gpav.model.several.field import Field
from fem_gpav.model.several.matrices import definite, exchanges, pairwise
from fem_gpav.model.spec import Spec, clipped, fractions
from fem_gpav.runtime.errors import InputError

_TRACE = 1e-6  # a fraction that counts as absent
_MOST, _MOST_ALIKE = 12, 24  # liquids: with any tensions, and with equal ones


def liquids(fields: Mapping[str, Field], thickness: float, mobility: Expression) -> Spec:
    """Return the equations in which the first two liquids behave as a `Model` of this mobility."""
    names, sigma = tuple(fields), tensions(fields)
    if len(names) > (_MOST_ALIKE if _alike(sigma) else _MOST):
        raise InputError(
            f"{len(names)} liquids are too many to compile: the limit is {_MOST}, or {_MOST_ALIKE} "
            "if all their tensions are equal. Let drops that never touch be of one liquid."
        )
    count, c, change = len(names), fractions(names), exchanges(len(names))
    gradient = -3 / math.sqrt(2) * thickness * change.T @ sigma @ change
    if not definite(gradient):
        raise InputError(
            "these surface tensions differ too much: the gradient matrix that they give is not "
            "positive definite. Bring them closer together. Of any three liquids, the square root "
            "of each tension must be less than the sum of the square roots of the other two."
        )
    bulk = number(0)
    for i, j in combinations(range(count), 2):
        bulk += sigma[i, j] * (_well(c[i]) + _well(c[j]) - _well(c[i] + c[j]))
    for three in combinations(range(count), 3):
        if amount := _spreading(sigma[np.ix_(three, three)]):
            bulk += amount * (c[three[0]] * c[three[1]] * c[three[2]]) ** 2
    bulk += _junctions(sigma, c)
    beta = 3 * sigma[0, 1] * thickness / (2 * math.sqrt(2))
    shares, mobility = beta * np.linalg.inv(gradient), mobility.substituted(names[-1], c[-1])
    directions = np.linalg.cholesky(shares).T if mobility.variables else ()
    return Spec(
        names[:-1],
        names[-1],
        np.ones(count - 1, bool),
        gradient,
        (0.0 if mobility.variables else mobility.value) * shares,
        [(direction, clipped(mobility)) for direction in directions],
        3 / (math.sqrt(2) * thickness) * bulk,
        wells=np.eye(count)[:-1],
        wetting={
            side: _wall(names, sigma, side, angles) for side, angles in _wetted(fields).items()
        },
    )


def _wetted(fields: Mapping[str, Field]) -> dict[Any, dict[str, float]]:
    """Return each field's contact angle on each boundary that has any."""
    found: dict[Any, dict[str, float]] = {}
    for name, field in fields.items():
        for side, wall in (field.walls or {}).items():
            if isinstance(wall.contact_angle, Expression):
                raise InputError(
                    f"a liquid's contact angle must be a number, and that of {name!r} at {side!r} "
                    "varies. Split the boundary into parts, each with its own."
                )
            if wall.contact_angle is not None:
                found.setdefault(str(side), {})[name] = wall.contact_angle
    return found


def tensions(fields: Mapping[str, Field]) -> np.ndarray:
    """Return the matrix of each pair's surface tension."""
    names, sigma = list(fields), np.zeros((len(fields), len(fields)))
    for (i, j), tension in pairwise(fields, "surface_tension").items():
        sigma[i, j] = sigma[j, i] = tension.value
    for i, j in combinations(range(len(names)), 2):
        if not sigma[i, j] > 0:
            raise InputError(
                f"the liquids {names[i]!r} and {names[j]!r} need a surface_tension greater than 0. "
                "Give one for every pair."
            )
    return sigma


def _well(c: Expression) -> Expression:
    return (c * (1 - c)) ** 2


def _spreading(sigma: np.ndarray) -> float:
    """Return twice the least factor of (c₁c₂c₃)² under which their energy stays positive."""
    spreads = 2 * sigma.sum(axis=1) - sigma.sum() / 2  # σᵢⱼ + σᵢₖ − σⱼₖ, for each i
    if spreads.min() >= 0:
        return 0.0
    first, second = np.meshgrid(*[np.linspace(-1, 2, 200) + 1e-3] * 2)
    c = np.array([first.ravel(), second.ravel(), 1 - (first + second).ravel()])
    return 2 * float((-spreads @ (c * (1 - c)) ** 2 / c.prod(axis=0) ** 2).max())


def _alike(sigma: np.ndarray) -> bool:
    return bool((sigma[np.triu_indices(len(sigma), 1)] == sigma[0, 1]).all())


def _junctions(sigma: np.ndarray, c: Sequence[Expression]) -> Expression:
    """Return the sum of the terms of every four liquids."""
    if len(c) > 4 and _alike(sigma):  # they share a factor, and a recurrence sums their products
        sums = [number(1), *[number(0)] * 4]
        for fraction in c:
            sums[1:] = [sums[k + 1] + fraction * sums[k] for k in range(4)]
        return _junction(sigma, [0, 1, 2], 3) * sums[4]
    total = number(0)
    for four in combinations(range(len(c)), 4):
        amounts = [_junction(sigma, [i for i in four if i != k], k) for k in four]
        total += _cancelling([c[k] for k in four], amounts)
    return total


def _junction(sigma: np.ndarray, present: list[int], absent: int) -> float:
    """Return the factor of c₁c₂c₃cₖ under which a junction of three does not call up a fourth."""
    among = sigma[present][:, present]
    system = np.block([[among, np.ones((3, 1))], [np.ones(3), 0]])
    *shares, level = np.linalg.solve(system, np.append(among.sum(axis=1), 1))
    return 12 * float(sigma[absent, present] @ shares + level)


def _cancelling(c: Sequence[Expression], amounts: Sequence[float]) -> Expression:
    """Return the product of some fractions, times that one of `amounts` whose fraction is least."""
    product = math.prod(c[1:], start=c[0])
    if np.ptp(amounts) <= 1e-12 * np.abs(amounts).max():
        return amounts[0] * product
    weights = [1 / (fraction**2 + _TRACE**2) for fraction in c]
    weighted = [amount * weight for amount, weight in zip(amounts, weights, strict=True)]
    return product * sum(weighted[1:], weighted[0]) / sum(weights[1:], weights[0])


def _wall(
    names: Sequence[str], sigma: np.ndarray, side: Any, angles: Mapping[str, float]
) -> Expression:
    """Return a wall's energy, given angles against the last of the liquids that have none.

    Each pair has the energy of two liquids, along the line between them. That of the nearest pair
    counts, so that an absent liquid feels no force.
    """
    others = [i for i, name in enumerate(names) if name not in angles]
    if not others:
        raise InputError(
            f"every liquid has a contact angle at {side!r}, and they cannot all be chosen. Leave "
            "out the one that the others' angles are measured against."
        )
    cosines = np.sin(np.radians([90 - angles.get(name, 90) for name in names]))
    gamma, c = -sigma[others[-1]] * cosines, fractions(names)  # Young's law
    for i, j in permutations(range(len(names)), 2):
        if gamma[j] - gamma[i] > sigma[i, j] * (1 + 1e-9):
            raise InputError(
                f"the contact angles at {side!r} leave none between {names[i]!r} and "
                f"{names[j]!r}: by Young's law its cosine would be "
                f"{(gamma[j] - gamma[i]) / sigma[i, j]:.3g}. Bring their angles closer together."
            )

    energy, total, step = number(0), number(0), 0.5 - wall_energy(0.5, 1.0)
    for i, j in combinations(range(len(names)), 2):
        shares = (sigma[i, j] + sigma[j] - sigma[i]) / (2 * sigma[i, j])
        along = sum(
            (share * fraction for share, fraction in zip(shares, c, strict=True)), number(0)
        )
        nearness = ((c[i] * c[j]) ** 2 + _TRACE**2) * (c[i] + c[j]) ** 2
        energy += nearness * (gamma[j] + (gamma[i] - gamma[j]) * step.substituted("phi", along))
        total += nearness
    return energy / total
