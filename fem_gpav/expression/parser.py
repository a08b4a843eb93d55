"""Text to formula. The grammar has arithmetic and nothing else, so a text can run no code."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NoReturn

from fem_gpav.expression.calculus import RATE, SLOPES, rated, sloped, total_derivative
from fem_gpav.expression.operations import FUNCTIONS
from fem_gpav.expression.tree import Expression, apply, as_expression, is_ufl, number, variable
from fem_gpav.runtime.errors import InputError, finite, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_OPERATIONS = 100_000

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(  # the name of a Python module before a function or pi is passed over
    r"(?:(?:np|numpy|math|ufl)\.(?=[a-z]))?"
    rf"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[{_RAISED}]+|[^\W{_RAISED}]+|\*\*|[<>=!]=|\S)"
)
_VARIABLES = ("phi", "mu", "x", "y", "z", "t")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 3)}
_BINDING |= {"+": 4, "-": 4, "*": 5, "/": 5, "^": 6}
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "&": "and", "|": "or", "ln": "log"}
_SPELLINGS |= {f"arc{name[1:]}": name for name in FUNCTIONS if name[0] == "a" and name != "abs"}
_SPELLINGS |= {"π": "pi", "φ": "phi", "minimum": "min", "maximum": "max", "pow": "^"}
# These stand for their Latin names, unless a constant has the letter as its own.
_GREEK = {"ϕ": "phi", "μ": "mu", "µ": "mu", "η": "eta", "σ": "sigma", "β": "beta", "χ": "chi"}


def parse(
    text: str, variables: Iterable[str], constants: Mapping[str, float] | None = None
) -> Expression:
    """Return the formula that `text` spells.

    Args:
        text: The formula, of at most `MAX_LENGTH` characters and `MAX_DEPTH` levels.
        variables: The names that are given a value at evaluation. Any of `SLOPES` and `RATE`
            among them, followed by (), lets the text take that derivative.
        constants: Further names, with their values.

    Raises:
        InputError: If the text is not a formula in these names.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it, or use a Python function."
        )
    names = {"pi": number(math.pi)} | {name: variable(name) for name in variables}
    for name, value in (constants or {}).items():
        if name in names or name in FUNCTIONS or name in _SPELLINGS or name in _BINDING:
            raise InputError(f"the constant {name!r} has the name of a built-in. Rename it.")
        live = is_ufl(value) or isinstance(value, Expression)
        names[name] = as_expression(value if live else finite(f"the constant {name!r}", value))
    return checked_size(_Parser(text, names).whole())


def checked_size(formula: Expression) -> Expression:
    """Return a formula, unless it uses its parts so often that it could not be written out."""
    if formula.fold(lambda _, *counts: 1 + sum(counts)) > MAX_OPERATIONS:
        raise InputError(
            f"written out, the formula has over {MAX_OPERATIONS:,} operations. Nest it less deeply."
        )
    return formula


class _Parser:
    """Precedence climbing over the tokens of one text."""

    def __init__(self, text: str, names: dict[str, Expression]) -> None:
        self._text = text
        self._names = names
        self._tokens: list[tuple[str, int]] = []
        for match in _TOKEN.finditer(text):
            words = [match[1]]
            if match[1][0] in _RAISED:
                digits = match[1].translate(str.maketrans(_RAISED, "0123456789-"))
                words = ["^", *re.findall(r"-|\d+", digits)]
            self._tokens += [(word, match.start(1)) for word in words]
        self._tokens.append(("", len(text)))
        self._position = 0

    def whole(self) -> Expression:
        try:
            result = self._expression(0, 0)
        except RecursionError:
            self._fail("it nests too many levels deep. Flatten it")
        if self._next == ",":
            self._fail("a comma stands outside a function. Write decimals with a point")
        if self._next:
            self._unexpected("an operator such as *")
        if any(node.kind == "number" and not math.isfinite(node.value) for node in result.nodes):
            self._fail("a part has no finite value. Look for a division by zero or an overflow")
        return result

    @property
    def _next(self) -> str:
        token = self._tokens[self._position][0]
        return token if token in self._names else _SPELLINGS.get(token, _GREEK.get(token, token))

    def _take(self) -> str:
        token = self._next
        self._position += 1
        return token

    def _expect(self, token: str) -> None:
        if self._next != token:
            self._unexpected(repr(token))
        self._take()

    def _expression(self, binding: int, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            self._fail(f"it nests more than {MAX_DEPTH} levels deep. Flatten it")
        left = self._operand(depth + 1)  # a bracket, a call, a sign or a power is one level
        compared = None
        while _BINDING.get(self._next, 0) > binding:
            name = self._take()
            right = self._expression(_BINDING[name] - (name == "^"), depth + (name == "^"))
            if name in _COMPARISONS and compared is not None:  # a < b < c
                left = left & apply(name, compared, right)
            else:
                left = apply(name, left, right)
            compared = right if name in _COMPARISONS else None
        return left

    def _operand(self, depth: int) -> Expression:
        token = self._next
        if token in ("+", "-"):
            self._take()
            operand = self._expression(_BINDING["*"], depth)
            return -operand if token == "-" else operand
        if token == "(":
            self._take()
            inner = self._expression(0, depth)
            self._expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            return number(float(self._take()))
        if token in FUNCTIONS or self._tokens[self._position][0] == "pow":
            return self._call(depth)
        if token in (*SLOPES, RATE) and self._tokens[self._position + 1][0] == "(":
            return self._derivative(depth)
        if token in self._names:
            return self._names[self._take()]
        if token in _VARIABLES:
            allowed = [name for name, value in self._names.items() if value.kind == "variable"]
            allowed = list(filter(str.isidentifier, allowed))
            remedy = f"only on {', '.join(allowed)}" if allowed else "on no variable"
            self._fail(f"{token} cannot be used: this value may depend {remedy}")
        if token.isidentifier():
            called = self._tokens[self._position + 1][0] == "("
            known: Mapping = FUNCTIONS if called else self._names
            if not called and token.lower() in ("phi", "psi"):  # pi is near in spelling only
                known = {name: value for name, value in self._names.items() if name != "pi"}
            kind = "function" if called else "name"
            self._fail(f"the {kind} {token!r} is unknown. {suggestion(token, known)}")
        self._unexpected("a number, a name or '('")

    def _derivative(self, depth: int) -> Expression:
        name = self._take()
        if f"{name}()" not in self._names:
            places = "the potential, a gradient coefficient, a mobility or " * (name != RATE)
            self._fail(f"{name} can be used only in {places}a source")
        self._expect("(")
        inner = self._expression(0, depth)
        self._expect(")")
        if inner.live or any(sloped(n) or rated(n) for n in inner.variables):
            self._fail(f"{name} cannot be taken of another derivative, or of a DOLFINx object")
        if name == RATE and any(n == "mu" or n.startswith("mu_") for n in inner.variables):
            self._fail(f"{name} cannot be taken of a chemical potential")
        return total_derivative(inner, name)

    def _call(self, depth: int) -> Expression:
        name = self._take()
        self._expect("(")
        args = [self._expression(0, depth)]
        while self._next == ",":
            self._take()
            args.append(self._expression(0, depth))
        self._expect(")")
        if name in ("min", "max") and len(args) > 2:
            return reduce(lambda a, b: apply(name, a, b), args)
        arity = FUNCTIONS[name].arity if name in FUNCTIONS else 2
        if len(args) != arity:
            self._fail(f"{name} takes {arity} argument{'s' * (arity > 1)}, not {len(args)}")
        return apply(name, *args)

    def _unexpected(self, wanted: str) -> NoReturn:
        token, start = self._tokens[self._position]
        found = f"{token!r} at character {start + 1}" if token else "the end"
        hint = ". Write the coordinates as x, y and z, and group with ()" if token == "[" else ""
        self._fail(f"expected {wanted}, but found {found}{hint}")

    def _fail(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 80 else self._text[:77] + "..."
        stop = "" if reason[-1] in ".?" else "."
        raise InputError(f"in the expression {shown!r}, {reason}{stop}")
