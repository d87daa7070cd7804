"""Expressions as trees: their values on arrays, and their linear structure."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from driftline.estimators.contracts.arrays import Columns, Floats

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LOGIC = (*COMPARISONS, "and", "or", "not")
FUNCTIONS = ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "min", "max")
CALENDAR = ("hour", "day_of_year", "days")
HISTORY = {"lag": 2, "lowpass": 2, "mean": 2, "total": 1, **dict.fromkeys(CALENDAR, 0)}
"""The functions that need more than the present sample, and their numbers of arguments."""


@dataclass(frozen=True)
class Node:
    """A `number`, a `name`, or an operation on other nodes. A number that comes of constants has a name."""

    operation: str
    operands: tuple[Node, ...] = ()
    number: float = 0.0
    name: str = ""
    size: int = field(default=1, compare=False, repr=False)
    depth: int = field(default=1, compare=False, repr=False)
    source: Node | None = field(default=None, compare=False, repr=False)
    """For the name of a derived column, the function of history that gives it."""


def number(value: float) -> Node:
    return Node("number", number=value)


_LONGEST_NAME = 200
ZERO, ONE = number(0.0), number(1.0)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test as 1 or 0, and NaN where an operand is unknown."""
    return lambda *operands: np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, test(*operands))


def _power(base: Any, exponent: Any) -> Any:
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "negative": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
}


def apply(operation: str, *operands: Node) -> Node:
    """The node for an operation. Numbers are worked out at once, in floating point."""
    node = Node(
        operation,
        operands,
        size=1 + sum(operand.size for operand in operands),
        depth=1 + max((operand.depth for operand in operands), default=0),
    )
    if operation not in HISTORY and all(operand.operation == "number" for operand in operands):
        named = any(operand.name for operand in operands)
        name = written(node, by_name=True)[:_LONGEST_NAME] if named else ""
        return Node("number", number=float(values(node, {})), name=name)
    return node


def written(node: Node, by_name: bool = False) -> str:
    """The expression as text. Constants appear as their values, unless `by_name`."""
    if node.operation == "number" and not (by_name and node.name):
        return repr(node.number).removesuffix(".0")
    if node.operation in ("number", "name"):
        return node.name
    parts = [written(operand, by_name) for operand in node.operands]
    if node.operation in FUNCTIONS or node.operation in HISTORY:
        return f"{node.operation}({', '.join(parts)})"
    if len(parts) == 1:
        return f"({'not ' if node.operation == 'not' else '-'}{parts[0]})"
    return f"({parts[0]} {node.operation} {parts[1]})"


def with_constants_as_inputs(node: Node, found: dict[Node, str]) -> Node:
    """Constants differ among units, which share machine code if it reads them as it does tags."""
    if node.operation == "number" and node.name:
        return Node("name", name=found.setdefault(node, f"constant {len(found)}"))
    if not node.operands:
        return node
    return apply(node.operation, *(with_constants_as_inputs(operand, found) for operand in node.operands))


def values(node: Node, columns: Columns) -> Floats:
    """The expression on whole columns; a scalar if it names none."""

    def visit(node: Node) -> Any:
        if node.operation == "number":
            return np.float64(node.number)
        if node.operation == "name":
            # NumPy may round a strided column differently, and results must not depend on the layout.
            return np.ascontiguousarray(columns[node.name], dtype=np.float64)
        return _OPERATIONS[node.operation](*map(visit, node.operands))

    if not node.operands:
        return visit(node)
    with np.errstate(all="ignore"):
        return visit(node)


def names(*nodes: Node, skipping: Collection[str] = ()) -> tuple[str, ...]:
    """The names in order of first use, leaving out whatever lies under the operations `skipping`."""

    def visit(node: Node) -> Iterator[str]:
        if node.operation == "name":
            yield node.name
        elif node.operation not in skipping:
            for operand in node.operands:
                yield from visit(operand)

    return tuple(dict.fromkeys(name for node in nodes for name in visit(node)))


Terms = dict[str | None, Node]


def linear_terms(node: Node, variables: Collection[str]) -> Terms | None:
    """The factor of each variable, and the rest under `None`; `None` if the expression is not linear."""
    if node.operation == "name" and node.name in variables:
        return {node.name: ONE}
    parts = []
    for operand in node.operands:
        part = linear_terms(operand, variables)
        if part is None:
            return None
        parts.append(part)
    free = [set(part) == {None} for part in parts]
    if all(free):
        return {None: node}
    if node.operation in ("+", "-"):
        return _add(parts[0], parts[1] if node.operation == "+" else _negate(parts[1]))
    if node.operation == "negative":
        return _negate(parts[0])
    if node.operation == "*" and any(free):
        factor, terms = (node.operands[0], parts[1]) if free[0] else (node.operands[1], parts[0])
        return {key: factor if term == ONE else apply("*", term, factor) for key, term in terms.items()}
    if node.operation == "/" and free[1]:
        return {key: apply("/", term, node.operands[1]) for key, term in parts[0].items()}
    if node.operation == "**" and node.operands[1].operation == "number" and node.operands[1].number == 1:
        return parts[0]
    return None


def _negate(terms: Terms) -> Terms:
    return {key: apply("negative", term) for key, term in terms.items()}


def _add(left: Terms, right: Terms) -> Terms:
    return left | {key: apply("+", left[key], term) if key in left else term for key, term in right.items()}


class Structure(NamedTuple):
    """All of a model that its machine code depends on."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    rates: tuple[Node, ...]
    right_sides: tuple[Node, ...]
