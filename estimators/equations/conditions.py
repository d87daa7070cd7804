"""A model's `when` and `constraints`."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.equations.syntax import Parser
from estimators.equations.tree import LOGIC, ZERO, Node, apply, linear_terms, names, values
from estimators.spec import Constraint

if TYPE_CHECKING:
    from estimators.arrays import Columns, Mask

_SIDES = {">": (1.0,), ">=": (1.0,), "<": (-1.0,), "<=": (-1.0,), "==": (1.0, -1.0)}


@dataclass(frozen=True)
class Condition:
    """A test on tags."""

    text: str
    tags: tuple[str, ...]
    tree: Node = field(repr=False, compare=False)

    def holds(self, columns: Columns) -> Mask:
        """Where the test is true; nowhere that one of its tags is missing."""
        return np.abs(values(self.tree, columns)) > 0

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_condition, (self.text, self.tags)


def parse_condition(text: str, tags: Collection[str]) -> Condition:
    """Read a test such as `speed > 8900 and running`. A tag on its own is true where it is not zero."""
    parser = Parser(text, tags, "a tag alias")
    tree = parser.expression()
    if not names(tree):
        raise parser.error("it names no tag, so it is the same for every sample. Leave it out.")
    if tree.operation not in (*LOGIC, "name"):
        raise parser.error("this is a number, not a test. Compare it with something, as in flow > 0.")
    return Condition(text, names(tree), tree)


def parse_constraints(texts: Sequence[str], parameters: Sequence[str]) -> tuple[Constraint, ...]:
    """Read linear comparisons of parameters, such as `0 <= a + b <= 1`, as half-spaces."""
    found: list[Constraint] = []
    for text in texts:
        parser = Parser(text, parameters, "a parameter")
        found.extend(_half_spaces(parser.expression(), parameters, parser))
    return tuple(found)


def _half_spaces(tree: Node, parameters: Sequence[str], parser: Parser) -> Iterator[Constraint]:
    if tree.operation == "and":
        for operand in tree.operands:
            yield from _half_spaces(operand, parameters, parser)
        return
    if tree.operation not in _SIDES:
        raise parser.error("a constraint compares parameters by <=, >= or ==, as in a + b <= 1.")
    terms = linear_terms(apply("-", *tree.operands), parameters)
    if terms is None:
        raise parser.error("a constraint must be linear in the parameters, as in a + 2*b <= 1.")
    weights = [terms.get(name, ZERO).number for name in parameters]
    rest = terms.get(None, ZERO).number
    if not all(map(math.isfinite, [*weights, rest])):
        raise parser.error("its numbers are too large.")
    if not any(weights):
        raise parser.error("the parameters cancel, so it constrains nothing. Leave it out.")
    for side in _SIDES[tree.operation]:
        yield Constraint(tuple(side * weight + 0.0 for weight in weights), 0.0 - side * rest)
