"""The free energy and the mobilities of one phase in a CALPHAD database, read by pycalphad."""

import functools
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fem_gpav.expression import Expression, apply, number, variable
from fem_gpav.model.formulas import SPACE_TIME, Constants, formula, unshadowed
from fem_gpav.runtime.errors import InputError, positive
from fem_gpav.runtime.optional import optional

_PRESSURE = 101325.0  # Pa
_VACANCY = "VA"
_OPERATIONS = {
    "Add": "+",
    "Mul": "*",
    "Pow": "^",
    "StrictLessThan": "<",
    "LessThan": "<=",
    "Equality": "==",
    "Unequality": "!=",
    "And": "and",
    "Or": "or",
    "Max": "max",
    "Min": "min",
}


class Calphad:
    """A potential from a database: `scale` times the molar Gibbs energy of one phase, at 1 atm.

    The fields are the mole fractions of all the components but the last. Fields that are named
    after components are matched by name, and any others in order.

    Args:
        database: A .tdb file.
        phase: Its name there. The components must share one sublattice, and fill it.
        components: The elements.
        temperature: In kelvin: a number, or an expression in x, y, z and t.
        scale: One over the molar volume.
        constants: Names that the temperature may use.

    Raises:
        InputError: If pycalphad is missing, or the database lacks such a phase.
    """

    def __init__(
        self,
        database: str | os.PathLike[str],
        phase: str,
        components: Sequence[str],
        temperature: Any,
        scale: float = 1.0,
        constants: Constants = None,
    ) -> None:
        self._scale = positive("scale", scale)
        self._T = formula("temperature", temperature, unshadowed(SPACE_TIME, constants), constants)
        if not self._T.variables:
            positive("temperature", self._T.value)
        self._library = optional("pycalphad", "a CALPHAD database")
        self._name, self._phase = Path(database).name, str(phase).upper()
        self._database = self._read(Path(database))
        self._components = self._checked(components)
        self._sublattice = self._mixing_sublattice()
        vacancies = [_VACANCY] * (_VACANCY in self._database.elements)
        self._model = self._library.Model(self._database, self._components + vacancies, self._phase)
        # pycalphad cuts the ideal entropy off with a switch, which a solver could not continue.
        self._model.models["idmix"] *= 0

    def __call__(self, *fields: Expression) -> Expression:
        """Return the potential as a formula in the fields."""
        x = self._fractions(fields)
        entropy = sum((part * apply("log", part) for part in x.values()), number(0))
        return self._scale * (self._converted(self._model.GM, x) + self._RT * entropy)

    def mobility(self, phi: Expression) -> Expression:
        """Return the mobility of two components, for a `Model`: pass this method itself."""
        return self._onsager(self._fractions([phi]))[self._components[0]][self._components[0]]

    def mobilities(self, *names: str) -> dict[str, dict[str, Expression]]:
        """Return the row of the mobility matrix for each of the fields of a `Mixture`."""
        x = self._fractions([*map(variable, names)])
        matrix, fields = self._onsager(x), {k: x[k].value for k in self._components[:-1]}
        return {a: {b: matrix[i][j] for j, b in fields.items()} for i, a in fields.items()}

    @property
    def _RT(self) -> Expression:
        return float(self._library.variables.R) * self._T

    def _onsager(self, x: Mapping[str, Expression]) -> dict[str, dict[str, Expression]]:
        """Return Σₖ (δᵢₖ − xᵢ)(δⱼₖ − xⱼ) xₖ Mₖ / scale, in the frame in which no volume moves."""
        own = {k: x[k] * self._atomic_mobility(k, x) / self._scale for k in x}
        shares = {(i, k): float(i == k) - x[i] for i in x for k in x}
        return {
            i: {j: sum((shares[i, k] * shares[j, k] * own[k] for k in x), number(0)) for j in x}
            for i in x
        }

    def _atomic_mobility(self, element: str, x: Mapping[str, Expression]) -> Expression:
        from tinydb import where  # which pycalphad brings

        database, model = self._database, self._model
        present = {*self._components, _VACANCY}
        query = (
            (where("phase_name") == self._phase)
            & where("parameter_type").one_of(["MQ", "MF"])
            & (where("diffusing_species") == self._library.variables.Species(element))
            & where("constituent_array").test(
                lambda array: all(one.name in {*present, "*"} for part in array for one in part)
            )
        )
        arrays = [found["constituent_array"][self._sublattice] for found in database.search(query)]
        hosts = {array[0].name for array in arrays if len(array) == 1}
        if missing := [k for k in self._components if not hosts & {k, "*"}]:
            raise InputError(
                f"{self._name} has no mobility (MQ) of {element} in {self._phase} of pure "
                f"{missing[0]}. Add it, or give the mobility yourself."
            )
        total = model.redlich_kister_sum(database.phases[self._phase], database.search, query)
        total = model.symbol_replace(total, database.symbols)
        return apply("exp", self._converted(total, x) / self._RT) / self._RT

    def _fractions(self, fields: Sequence[Expression]) -> dict[str, Expression]:
        """Return each component's mole fraction."""
        *free, last = self._components
        named = {str(field.value).upper(): field for field in fields if field.kind == "variable"}
        if named.keys() >= set(free) and last not in named:
            fields = [named[name] for name in free]
        elif len(fields) != len(free) or named.keys() & {*free, last}:
            raise InputError(
                f"the components {', '.join(self._components)} need a field for each but the last, "
                f"and the fields are {', '.join(map(str, fields))}. Name them {', '.join(free)}."
            )
        return dict(zip(free, fields, strict=True)) | {last: 1 - sum(fields, number(0))}

    def _converted(self, tree: Any, x: Mapping[str, Expression]) -> Expression:
        """Return a SymEngine expression as a formula."""
        known = self._library.variables

        @functools.cache
        def visit(node: Any) -> Expression:
            kind = type(node).__name__
            if kind in ("BooleanTrue", "BooleanFalse"):
                return number(kind == "BooleanTrue")
            if isinstance(node, known.SiteFraction):
                return x.get(node.species.name, number(1))
            if node.is_Symbol:
                if str(node) not in ("T", "P"):
                    raise InputError(f"{self._name} uses {node}, and does not define it.")
                return self._T if str(node) == "T" else number(_PRESSURE)
            if not node.args:
                return number(float(node))
            args = [*map(visit, node.args)]
            if kind == "Piecewise":
                found = number(0)
                for value, holds in reversed([*zip(args[::2], args[1::2], strict=True)]):
                    fixed = value if holds.value else found
                    found = apply("where", holds, value, found) if holds.variables else fixed
                return found
            if kind == "Pow" and args[0].value == math.e:
                return apply("exp", args[1])
            if kind in ("log", "Abs"):
                return apply(kind.lower(), *args)
            if kind not in _OPERATIONS:
                raise InputError(
                    f"the energy of {self._phase} uses {kind}, which is not supported."
                )
            return functools.reduce(functools.partial(apply, _OPERATIONS[kind]), args)

        return visit(tree)

    def _read(self, file: Path) -> Any:
        if not file.is_file():
            raise InputError(f"the database {file} does not exist.")
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._library.Database(str(file))
        except Exception as error:  # its parsers raise many kinds
            raise InputError(f"pycalphad cannot read {file}: {error}") from error

    def _checked(self, components: Sequence[str]) -> list[str]:
        names = [] if isinstance(components, str) else [str(name).upper() for name in components]
        if len(set(names)) < max(len(names), 2):
            raise InputError(f"components must list two or more elements, not {components!r}.")
        elements = self._database.elements - {_VACANCY, "/-"}
        for what, wanted, found in (
            ("phase", [self._phase], self._database.phases),
            ("element", names, elements),
        ):
            for name in (name for name in wanted if name not in found):
                raise InputError(
                    f"{self._name} has no {what} {name}. It has {', '.join(sorted(found))}."
                )
        return names

    def _mixing_sublattice(self) -> int:
        """Return the one that holds the components, if every other holds only vacancies."""
        phase, wanted = self._database.phases[self._phase], set(self._components)
        present = wanted | {_VACANCY}
        sites = [
            {one.name for one in part if one.constituents.keys() <= present}
            for part in phase.constituents
        ]
        filled = [i for i, names in enumerate(sites) if names != {_VACANCY}]
        if len(filled) != 1 or sites[filled[0]] != wanted:
            layout = "".join(f"({', '.join(sorted(names))})" for names in sites)
            raise InputError(
                f"{self._phase} has the sublattices {layout}. Only a phase in which just "
                f"{', '.join(self._components)} share one sublattice, and any other holds only "
                "vacancies, has an energy that follows from the mole fractions alone. Choose such "
                "a phase, or tabulate the energy."
            )
        return filled[0]
