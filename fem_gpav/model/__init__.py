"""The physics, with no mesh: free energy, mobility, walls, forcing and initial states."""

from fem_gpav.model.fluids import Flow
from fem_gpav.model.heat import Heat
from fem_gpav.model.initial import Drops, Image
from fem_gpav.model.model import Model
from fem_gpav.model.obstacle import Obstacle
from fem_gpav.model.potentials import FloryHuggins
from fem_gpav.model.several.calphad import Calphad
from fem_gpav.model.several.field import Field
from fem_gpav.model.several.mixture import Mixture
from fem_gpav.model.solids import Control, Elasticity, Electric
from fem_gpav.model.surfactant import Surfactant
from fem_gpav.model.tabulated import Tabulated
from fem_gpav.model.terms import Auxiliary, Energy, Load
from fem_gpav.model.walls import Wall

__all__ = [
    "Auxiliary",
    "Calphad",
    "Control",
    "Drops",
    "Elasticity",
    "Electric",
    "Energy",
    "Field",
    "FloryHuggins",
    "Flow",
    "Heat",
    "Image",
    "Load",
    "Mixture",
    "Model",
    "Obstacle",
    "Surfactant",
    "Tabulated",
    "Wall",
]
