"""A model's equations, read and checked."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from driftline.estimators.contracts.spec import Parameter, SpecError
from driftline.estimators.equations.definitions import NO_DEFINITIONS, Definitions
from driftline.estimators.equations.derived import durations_in, logged_names, sources
from driftline.estimators.equations.syntax import Parser
from driftline.estimators.equations.tree import (
    LOGIC,
    ZERO,
    Node,
    Structure,
    Terms,
    linear_terms,
    names,
    values,
    with_constants_as_inputs,
)
from driftline.estimators.equations.words import known_name, nearest, quoted, tokenize

if TYPE_CHECKING:
    from driftline.estimators.contracts.arrays import Columns, Floats
    from driftline.estimators.contracts.model import Compiled

_ROWS_IN_CACHE = 8192
MAX_EQUATIONS = 50
MAX_PARAMETERS = 100


@dataclass(frozen=True)
class Model:
    """Equations in tags and parameters.

    Shapes: n samples, m measured outputs, p parameters, k inputs. Each output is `measured = observed`,
    where the left is an expression of tags; each state follows `d(state)/dt = rate`.
    """

    equations: tuple[str, ...]
    parameters: tuple[str, ...]
    """Those that the methods estimate: all but the `durations`."""
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    """Each output's left side, as written."""
    left_sides: tuple[Node, ...] = field(repr=False)
    right_sides: tuple[Node, ...] = field(repr=False, compare=False)
    rates: tuple[Node, ...] = field(repr=False, compare=False)
    declared: tuple[str, ...] = field(repr=False)
    """All the parameters, in the user's order."""
    definitions: Definitions = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_model, (self.equations, self.tags, self.declared, self.definitions)

    @cached_property
    def kind(self) -> Literal["linear", "nonlinear", "dynamic"]:
        """`linear` and `nonlinear` speak of the parameters, not of the tags."""
        if self.states:
            return "dynamic"
        return "nonlinear" if None in self._terms else "linear"

    @property
    def trees(self) -> tuple[Node, ...]:
        return *self.left_sides, *self.rates, *self.right_sides

    @cached_property
    def durations(self) -> tuple[str, ...]:
        """The parameters that are the duration of a function of history, and are found by a search."""
        return tuple(name for name in self.declared if name not in self.parameters)

    @cached_property
    def time_constants(self) -> frozenset[str]:
        """The `durations` that only `lowpass` uses."""
        calls = (call for call in sources(*self.trees).values() if call.operation != "lowpass")
        return frozenset(self.durations) - {each.name for call in calls for each in call.operands[1:]}

    @cached_property
    def output_tags(self) -> tuple[tuple[str, ...], ...]:
        return tuple(logged_names(side) for side in self.left_sides)

    @cached_property
    def input_tags(self) -> tuple[str, ...]:
        """The columns in which a frozen input would show. Smoothing hides one, and a total may rest."""
        calls, found = sources(*self.trees), list[str]()
        for name in self.inputs:
            call = calls.get(name)
            if call is None or (call.operation == "lag" and call.operands[0].name in self.tags):
                found.append(name)
            elif call.operation != "total":
                found += logged_names(*call.operands[:1])
        return tuple(name for name in dict.fromkeys(found) if name not in self.durations)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns on right sides: tags, derived columns, and any duration that is also used as a number.

        There, a measured state stands for the state and not for its tag.
        """
        unknowns = {*self.parameters, *self.states}
        return tuple(name for name in names(*self.rates, *self.right_sides) if name not in unknowns)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """The logged columns that it needs, also through functions of history."""
        measured = logged_names(*self.left_sides)
        unknowns = {*self.declared, *self.states}.difference(measured)
        return tuple(name for name in logged_names(*self.trees) if name not in unknowns)

    @cached_property
    def input_width(self) -> int:
        """The number of columns of `input_matrix`."""
        return len(self._structure[0].inputs)

    @cached_property
    def measured_state(self) -> tuple[int, ...]:
        """For each state, the index of the first output that equals it, or -1."""
        plain = [side.name for side in self.right_sides]
        return tuple(plain.index(state) if state in plain else -1 for state in self.states)

    @cached_property
    def _terms(self) -> list[Terms | None]:
        return [linear_terms(side, self.parameters) for side in self.right_sides]

    def split(self, declared: Sequence[Parameter]) -> tuple[tuple[Parameter, ...], tuple[Parameter, ...]]:
        """The settings of the `parameters`, and those of the `durations`, which are checked."""
        for each in (each for each in declared if each.name in self.durations):
            if each.min is None or each.max is None or not 0 <= each.min <= each.max:
                unit = "seconds" if self.definitions.seconds == 1 else "the unit of times"
                raise SpecError(
                    f"{quoted(each.name)} is a duration, which is searched for between its bounds. "
                    f"Give it a min of 0 or more and a max above that, in {unit}."
                )
        return (
            tuple(each for each in declared if each.name in self.parameters),
            tuple(each for each in declared if each.name in self.durations),
        )

    def measured(self, columns: Columns) -> Floats:
        """The left sides, (n, m). Here and below, whatever is not finite becomes NaN."""
        return _table(self.left_sides, columns, self._length(columns))

    def input_matrix(self, columns: Columns) -> Floats:
        """The inputs and then the constants, (n, k)."""
        nodes = [*(Node("name", name=name) for name in self.inputs), *self._structure[1]]
        return _table(nodes, columns, self._length(columns))

    def regression(self, columns: Columns) -> tuple[Floats, Floats]:
        """`X` (n, m, p) and `offset` (n, m) of a linear model: `measured = X θ + offset`."""
        return self._regression(columns, self._length(columns))

    def evaluate(self, inputs: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """A static model's outputs (n, m) and their derivatives (n, m, p), at `theta` (n, p)."""
        if self.states:
            raise SpecError("a dynamic model's outputs depend on its states, and have to be simulated.")
        inputs = np.ascontiguousarray(inputs, dtype=np.float64)
        if inputs.shape[1:] != (self.input_width,):
            raise ValueError(f"inputs must have {self.input_width} columns, not the shape {inputs.shape}")
        theta = np.array(np.broadcast_to(theta, (len(inputs), len(self.parameters))), np.float64, order="C")
        if self.kind == "nonlinear":
            from driftline.estimators.equations.calls import observe_rows

            return observe_rows(self.compiled().observe, inputs, theta, len(self.outputs))
        X, y = self._regression(dict(zip(self.inputs, inputs.T, strict=False)), len(inputs))
        for j in range(len(self.parameters)):
            y += X[:, :, j] * theta[:, j, None]
        return y, X

    def compiled(self) -> Compiled:
        """The model as machine code, for `call_observe` and `call_advance`; valid in this process only."""
        return self._compiled

    @cached_property
    def _compiled(self) -> Compiled:
        from driftline.estimators.equations.cache import compile_model

        return compile_model(self._structure[0])

    @cached_property
    def _structure(self) -> tuple[Structure, tuple[Node, ...]]:
        """What is compiled, and the constants that it reads after the inputs."""
        constants: dict[Node, str] = {}
        rates, right_sides = (
            tuple(with_constants_as_inputs(node, constants) for node in nodes)
            for nodes in (self.rates, self.right_sides)
        )
        inputs = (*self.inputs, *constants.values())
        return Structure(self.states, self.parameters, inputs, rates, right_sides), tuple(constants)

    def _regression(self, columns: Columns, length: int) -> tuple[Floats, Floats]:
        if self.kind != "linear":
            raise SpecError(f"a {self.kind} model is not a linear regression.")
        rows = [terms for terms in self._terms if terms is not None]
        X = _table([terms.get(name, ZERO) for terms in rows for name in self.parameters], columns, length)
        offset = _table([terms.get(None, ZERO) for terms in rows], columns, length)
        return X.reshape(length, len(rows), len(self.parameters)), offset

    def _length(self, columns: Columns) -> int:
        used = (*names(*self.left_sides), *self.inputs)
        return len(columns[next((name for name in used if name in columns), used[0])])


def _table(nodes: Sequence[Node], columns: Columns, length: int) -> Floats:
    table = np.empty((length, len(nodes)))
    found = [values(node, columns) for node in nodes]
    for first in range(0, length, _ROWS_IN_CACHE):
        rows = slice(first, first + _ROWS_IN_CACHE)
        for j, column in enumerate(found):
            table[rows, j] = column[rows] if column.ndim and length > _ROWS_IN_CACHE else column
        if (infinite := np.isinf(table[rows])).any():
            table[rows][infinite] = np.nan
    return table


def parse_model(
    equations: Sequence[str],
    tags: Collection[str],
    parameters: Sequence[str],
    definitions: Definitions = NO_DEFINITIONS,
) -> Model:
    """Read `tags = expression` and `d(state)/dt = expression` equations.

    A state that is also one of `tags` is measured by it; any other state is hidden.
    """
    equations = (equations,) if isinstance(equations, str) else tuple(equations)
    if not 1 <= len(equations) <= MAX_EQUATIONS:
        raise SpecError(f"a model has 1 to {MAX_EQUATIONS} equations, not {len(equations)}.")
    if len(parameters) > MAX_PARAMETERS:
        raise SpecError(f"a model has at most {MAX_PARAMETERS} parameters, not {len(parameters)}.")
    derived = [_state_of(text, tags) for text in equations]
    states = tuple(state for state in derived if state is not None)
    _check_roles(tags, parameters, states)

    known, hidden = {*tags, *parameters, *states}, set(states).difference(tags)
    definitions.check(known)
    for name in sorted(hidden & {*definitions.let, *definitions.constants}):
        raise SpecError(f"{quoted(name)} is both a state and a helper or constant. Rename one of them.")
    meaning = "a tag alias, a parameter or a state" if states else "a tag alias or a declared parameter"
    outputs: list[tuple[str, Node, Node]] = []
    rates = []
    for text, state in zip(equations, derived, strict=True):
        parser = Parser(text, known, meaning, definitions, parameters, hidden)
        if state is None:
            outputs.append(_output(parser, tags))
            continue
        parser.position = len(_DERIVATIVE)
        rates.append(parser.expression())
        if state in tags:
            outputs.append((state, Node("name", name=state), Node("name", name=state)))
    if not outputs:
        raise SpecError(_nothing_measured(states, tags))
    labels, left_sides, right_sides = zip(*outputs, strict=True)
    if (twice := _repeated(left_sides)) is not None:
        raise SpecError(f"{quoted(labels[twice])} is explained by two equations. Keep one.")
    durations = durations_in(*left_sides, *rates, *right_sides)
    estimated = tuple(name for name in parameters if name not in durations)
    if durations and not estimated:
        raise SpecError(
            f"the duration {quoted(durations[0])} is the only kind of parameter. Add a gain or an offset."
        )
    _check_used(estimated, (*rates, *right_sides))
    trees = left_sides, right_sides, tuple(rates)
    return Model(equations, estimated, states, labels, *trees, tuple(parameters), definitions)


_DERIVATIVE = ("d", "(", None, ")", "/", "dt", "=")


def _state_of(text: str, tags: Collection[str]) -> str | None:
    """The `x` of an equation that begins `d(x)/dt =`."""
    head = tokenize(text)[: len(_DERIVATIVE)]
    if len(head) < len(_DERIVATIVE) or head[2].kind != "word":
        return None
    if any(wanted not in (None, token.text) for wanted, token in zip(_DERIVATIVE, head, strict=True)):
        return None
    return known_name(head[2].text, tags) or head[2].text


def _output(parser: Parser, tags: Collection[str]) -> tuple[str, Node, Node]:
    if not any(token.text == "=" for token in parser.tokens):
        raise parser.error('there is no single "=". Write it as in "dp = resistance * flow**2".')
    left = parser.expression("=")
    label = " ".join(parser.text[: parser.tokens[parser.position - 1].start].split())
    strangers = [name for name in logged_names(left) if name not in tags]
    # The longer a measurement is smoothed, the better it would seem to fit.
    strangers += names(
        *(each for call in sources(left).values() if call.operation != "lag" for each in call.operands[1:])
    )
    if strangers:
        raise parser.error(f"the left side is what is measured: move {quoted(strangers[0])} to the right.")
    if not logged_names(left):
        raise parser.error("the left side is what is measured, so it needs a tag.")
    return label, left, parser.expression()


def _repeated(items: Sequence[object]) -> int | None:
    return next((i for i, item in enumerate(items) if item in items[:i]), None)


def _check_roles(tags: Collection[str], parameters: Sequence[str], states: Sequence[str]) -> None:
    if (twice := _repeated(parameters)) is not None:
        raise SpecError(f"the parameter {quoted(parameters[twice])} is declared twice. Keep one.")
    if (twice := _repeated(states)) is not None:
        raise SpecError(f"the state {quoted(states[twice])} has two equations. Keep one.")
    for name in parameters:
        if name in tags or name in states:
            role = "a state" if name in states else "a tag alias"
            raise SpecError(f"{quoted(name)} is both a parameter and {role}. Rename one of them.")


def _nothing_measured(states: Sequence[str], tags: Collection[str]) -> str:
    for state in states:
        if close := nearest(state, tags):
            return f"nothing is measured: {quoted(state)} is not a tag alias. Did you mean {quoted(close)}?"
    return (
        f"nothing is measured. Give a tag the alias {quoted(states[0])}, "
        "or add an equation with a tag on its left side."
    )


def _check_used(parameters: Sequence[str], sides: Sequence[Node]) -> None:
    if not parameters:
        raise SpecError("there is nothing to estimate. Declare at least one parameter.")
    used, smoothly = names(*sides), names(*sides, skipping=LOGIC)
    for name in parameters:
        if name not in used:
            raise SpecError(f"the parameter {quoted(name)} is in no equation. Use it or remove it.")
        if name not in smoothly:
            raise SpecError(
                f"the parameter {quoted(name)} is only compared, which gives no slope to estimate it by. "
                "Use a smooth step such as tanh, or max(x - threshold, 0)."
            )
