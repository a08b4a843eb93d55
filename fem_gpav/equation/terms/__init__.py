"""The pieces of physics, one to a file. docs/architecture.md shows how to add one."""

from fem_gpav.equation.terms.advection import Advection
from fem_gpav.equation.terms.auxiliary import AuxiliaryField
from fem_gpav.equation.terms.bulk import Bulk
from fem_gpav.equation.terms.control import MassControl
from fem_gpav.equation.terms.dirichlet import Dirichlet
from fem_gpav.equation.terms.elasticity import Displacement
from fem_gpav.equation.terms.electric import Voltage
from fem_gpav.equation.terms.flux import WallFlux
from fem_gpav.equation.terms.gradient import VaryingGradient
from fem_gpav.equation.terms.heat import HeatBalance
from fem_gpav.equation.terms.mobility import Mobility
from fem_gpav.equation.terms.noise import Noise
from fem_gpav.equation.terms.outflow import Outflow
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.equation.terms.source import Source
from fem_gpav.equation.terms.term import Term
from fem_gpav.equation.terms.transport import Convection
from fem_gpav.equation.terms.user import UserEnergy, UserLoad
from fem_gpav.equation.terms.wetting import Wetting

TERMS: list[type[Term]] = [
    Bulk,
    Wetting,
    VaryingGradient,
    UserEnergy,
    AuxiliaryField,
    Displacement,
    Voltage,
    Mobility,
    Noise,
    Source,
    Advection,
    Convection,
    Reaction,
    WallFlux,
    Outflow,
    UserLoad,
    Dirichlet,
    MassControl,
    HeatBalance,
]
