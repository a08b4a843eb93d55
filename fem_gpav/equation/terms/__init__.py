"""The pieces of physics, one to a file. docs/architecture.md shows how to add one."""

from fem_gpav.equation.terms.advection import Advection
from fem_gpav.equation.terms.bulk import Bulk
from fem_gpav.equation.terms.flux import WallFlux
from fem_gpav.equation.terms.held import Held
from fem_gpav.equation.terms.mobility import TensorMobility, VariableMobility
from fem_gpav.equation.terms.noise import Noise
from fem_gpav.equation.terms.outflow import Carried
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.equation.terms.source import Source
from fem_gpav.equation.terms.term import Term
from fem_gpav.equation.terms.transport import Transport
from fem_gpav.equation.terms.wetting import Wetting

TERMS: list[type[Term]] = [
    Bulk,
    Wetting,
    VariableMobility,
    TensorMobility,
    Noise,
    Source,
    Advection,
    Transport,
    Reaction,
    WallFlux,
    Carried,
    Held,
]
