"""The same fluids with interfaces half as thick, which shows a flow's main error."""

from dataclasses import replace
from typing import TypeVar

from fem_gpav.model.model import Model
from fem_gpav.model.several.mixture import Mixture
from fem_gpav.runtime.errors import InputError

Kind = TypeVar("Kind", Model, Mixture)


def thinned(model: Kind) -> Kind:
    """Return a model of half the thickness.

    In a flow, its mobility falls as one that is left out would. Where a wall has a contact angle,
    the mobility sets how the contact line slips, and stays.
    """
    if model.thickness is None:
        raise InputError(
            "the thickness can be halved only where the model states one. Give a surface_tension "
            "and a thickness, in place of the potential and the gradient coefficient."
        )
    half = replace(model, thickness=model.thickness / 2)
    spec = model.spec
    if spec.flow is None or spec.anisotropy is not None or any(spec.on_walls("contact_angle")):
        return half
    assert model.mobility is not None
    before, after = (replace(one, mobility=None).spec.mobility[0, 0] for one in (model, half))
    return replace(half, mobility=model.mobility * float(after / before))
