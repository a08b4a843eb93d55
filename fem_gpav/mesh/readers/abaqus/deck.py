"""Abaqus input files: flat, or as an assembly of instances that each number their own nodes."""

from collections import Counter

import numpy as np

from fem_gpav.mesh.readers.abaqus.cards import Card, cards
from fem_gpav.mesh.readers.abaqus.scope import Deck, Scope
from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError

_NESTED = ("PART", "ASSEMBLY", "INSTANCE", "STEP")
_CONSTRAINTS = ("TIE", "EQUATION", "MPC", "PERIODIC")


def read(source: MeshFile) -> Contents:
    """Return the contents of an .inp file: every instance, or the one that the user chose."""
    every = cards(source)
    if not any(card.keyword == "NODE" for card in every):
        raise ValueError("it has no *NODE")
    top, instances = _sorted(every)
    model = Deck()
    scopes = {
        name.upper(): Scope(model, name, own, placement, {})
        for name, (own, placement) in instances.items()
    }
    assembly = Scope(model, "", top, [], scopes)
    for scope in (*scopes.values(), assembly):
        scope.read_sets()
    kept = [*scopes.values(), assembly]
    if source.part is not None and instances:
        kept = [kept[source.choose(list(instances))]]
    contents = Contents(np.vstack(model.points), [block for s in kept for block in s.blocks])
    contents.notes = model.notes
    # An instance's set goes by its short name where no other set has that.
    uses = Counter(key for scope in {assembly, *kept} for key in scope.names())
    for scope in dict.fromkeys((assembly, *kept)):
        for group in scope.groups():
            if scope is not assembly and uses[group.name.upper()] > 1:
                group.name = f"{scope.name}.{group.name}"
            contents.groups.append(group)
    if sum(bool(scope.blocks) for scope in kept) > 1:
        contents.warnings.append(
            "its instances are joined only where their nodes coincide, and elsewhere nothing "
            "flows between them. Merge them in Abaqus, or choose one with `part`."
        )
    for keyword in sorted({card.keyword for card in every}.intersection(_CONSTRAINTS)):
        contents.warnings.append(
            f"*{keyword} is not honoured, so the sides that it joins are walls."
        )
    contents.counted = bool(instances) or every[-1].keyword not in ("NODE", "ELEMENT")
    contents.ending = every[-1].body[-1:] or None
    return contents


def _sorted(every: list[Card]) -> tuple[list[Card], dict[str, tuple[list[Card], list[list[str]]]]]:
    """Return the cards outside any part, and each instance's cards and lines of placement."""
    top: list[Card] = []
    parts: dict[str, tuple[str, list[Card]]] = {}
    instances = {}
    target, opened = top, list[str]()
    for card in every:
        name = card.options.get("NAME", "")
        opened += [card.keyword] if card.keyword in _NESTED else []
        if card.keyword == "PART":
            parts[name.upper()] = name, (target := [])
        elif card.keyword == "INSTANCE":
            if "PART" not in card.options:
                raise InputError(f"the instance {name} is imported. Write it out with its part.")
            target = list(parts[card.options["PART"].upper()][1])
            instances[name] = target, card.rows()
        elif card.keyword.startswith("END") and card.keyword[3:] in opened:
            opened.remove(card.keyword[3:])
            target = top
        else:
            target.append(card)
    if opened:
        raise ValueError(f"*{opened[-1].title()} has no *End {opened[-1].title()}")
    return top, instances or {name: (own, []) for name, own in parts.values()}
