"""Builds the model for an objective, a box and constraints written in SymPy."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import BooleanAtom

from polymodel._errors import ModelError, UnsupportedError
from polymodel._frontends.array_choices import as_constraint
from polymodel._frontends.array_conditions import ArrayCondition
from polymodel._frontends.arrays import ArrayConstraint
from polymodel._frontends.conditions import Condition
from polymodel._frontends.domain import Hypercube, may_be_zero, mistaken_key, range_of
from polymodel._frontends.numbers import as_expression, explicit
from polymodel._frontends.objective import Objective
from polymodel._frontends.quantifier import ForAll
from polymodel._frontends.translate import Translator, is_variable
from polymodel._model.builder import ModelBuilder
from polymodel._model.model import Model
from polymodel._model.text import brief, listed, name_of
from polymodel._numerics.ragged import Floats

_ALWAYS_TRUE = (
    "Python's True restricts nothing and is dropped. It is what `a != b` gives for SymPy expressions. "
    "Write sympy.Ne(a, b)."
)
_ALWAYS_FALSE = (
    "SymPy reduced this to false, so the problem is infeasible. It does so for Eq(matrix, number): give both "
    "sides one shape, as in Eq(A*v, sympy.zeros(n, 1)). A symbol's assumptions can be the cause too."
)


def build_model(objective: Objective, domain: Hypercube, constraints: tuple[Any, ...]) -> Model:
    if not isinstance(objective, Objective):
        raise ModelError(f"The objective must be minimize(...) or maximize(...), not {brief(objective)}.")
    if not isinstance(domain, Hypercube):
        raise ModelError(
            f"The domain must be box(lower, upper) or a Hypercube, not {brief(domain)}. "
            "Constraints are the third argument, or constraints=[...]."
        )
    builder = ModelBuilder()
    translator = Translator(builder)
    root = translator.node(objective.expression)
    slips: dict[str, list[int]] = {}
    for position, constraint in enumerate(constraints):
        try:
            for slip in {_add_constraint(builder, translator, part) for part in parts(constraint)}:
                if slip:
                    slips.setdefault(slip, []).append(position)
        except ModelError as error:
            raise ModelError(f"constraints[{position}]: {error}") from None
    _add_variables(translator, domain, quantified(constraints))
    for slip, positions in slips.items():
        names = listed((f"constraints[{position}]" for position in positions), len(positions))
        warnings.warn(f"{names}: {slip}", stacklevel=3)
    if slip := mistaken_key(domain, translator.variables):
        warnings.warn(slip, stacklevel=3)
    for symbol in filter(is_variable, domain.bounds):
        translator.variable(symbol)
    poles = []
    for symbol, node in translator.variables.items():
        lower, upper, integer = range_of(domain, symbol)
        builder.declare(node, symbol, lower, upper, integer)
        if not may_be_zero(symbol) and lower <= 0 <= upper:
            poles.append(builder.real_power(node, -1))
    # Bounds cannot leave out zero alone, but the term 0 / x does.
    root = builder.sum([root, *poles], [1] + [0] * len(poles))
    return builder.model(root, objective.sense == "maximize")


def by_constraint(constraints: tuple[Any, ...], by_row: Floats) -> Iterator[Any]:
    """For each constraint the numbers of its rows: a float, or an array of the constraint's shape."""
    builder = ModelBuilder()
    translator = Translator(builder)
    for constraint in constraints:
        numbers: list[float] = []
        for part in parts(constraint):
            first = builder.n_rows
            _add_constraint(builder, translator, part)
            numbers += by_row[first : builder.n_rows].tolist() or [0.0]
        array = np.reshape(numbers, shape_of(constraint, len(numbers)))
        yield array if array.shape else float(array)


def shape_of(constraint: Any, size: int) -> tuple[int, ...]:
    """Of a constraint with so many elements. One that has no shape of its own is flat."""
    side = getattr(constraint, "body", getattr(constraint, "lhs", constraint))
    shape = () if is_variable(side) else getattr(side, "shape", ())
    return tuple(map(int, shape)) if math.prod(shape) == size else (size,)


def quantified(constraints: tuple[Any, ...]) -> tuple[ForAll, ...]:
    """The for_all constraints. A model has their variables but no rows for them."""
    return tuple(part for constraint in constraints for part in parts(constraint) if isinstance(part, ForAll))


def _add_variables(translator: Translator, domain: Hypercube, constraints: tuple[ForAll, ...]) -> None:
    has_jumps = bool(constraints) and translator.builder.has_jumps
    for constraint in constraints:
        own = Translator(ModelBuilder())
        for relation in (*constraint.inequalities, *constraint.where):
            for side in relation.args:
                if not side.is_infinite:
                    own.node(side)
        has_jumps |= own.builder.has_jumps
        for symbol in own.variables:
            if symbol not in constraint.over.bounds:
                translator.variable(symbol)
    if has_jumps:
        raise UnsupportedError(
            "A problem with for_all cannot hold conditions or jumps, such as Piecewise, Or and floor. Write "
            "a for_all for each piece, with its condition in `where`, and solve each case of the rest apart."
        )
    names = {name_of(symbol) for symbol in (*translator.variables, *domain.bounds)} if constraints else ()
    for symbol in (symbol for constraint in constraints for symbol in constraint.over.bounds):
        if name_of(symbol) in names:
            raise ModelError(
                f"{name_of(symbol)} ranges over the set of a for_all, but is also a variable of the problem. "
                "Give its bounds in `over` and its constraints in `where`, in each for_all that uses it."
            )


def as_tuple(constraints: Any) -> tuple[Any, ...]:
    """The constraints given alone, or in any iterable."""
    if constraints is None:
        return ()
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str | bytes)
    return tuple(constraints) if several else (constraints,)


def parts(constraint: Any) -> Iterator[Any]:
    is_vector = isinstance(constraint, np.ndarray) and constraint.ndim > 0
    if isinstance(constraint, ArrayCondition):
        yield as_constraint(constraint)
    elif not (is_vector or isinstance(constraint, sympy.And | list | tuple)):
        yield constraint
    else:
        for part in constraint.args if isinstance(constraint, sympy.And) else constraint:
            yield from parts(part)


def _add_constraint(builder: ModelBuilder, translator: Translator, constraint: Any) -> str | None:
    """Returns a warning if the constraint is probably not what its author meant."""
    if isinstance(constraint, ArrayConstraint):
        first = builder.n_rows
        for node in translator.nodes(constraint.body).ravel().tolist():
            builder.constrain(node, 0 if constraint.equality else -np.inf, 0)
        for row in range(first, builder.n_rows, 2) if constraint.paired else ():
            builder.pair_rows(row, row + 1)
    elif isinstance(constraint, sympy.Eq) and _are_like_matrices(*map(explicit, constraint.args)):
        for left, right in zip(*map(explicit, constraint.args), strict=True):
            builder.constrain(translator.difference(left, right), 0, 0)
    elif isinstance(constraint, sympy.Eq):
        builder.constrain(translator.difference(*_sides(constraint.lhs, constraint.rhs)), 0, 0)
    elif isinstance(constraint, sympy.Le | sympy.Ge | sympy.Lt | sympy.Gt):
        builder.constrain(_excess(translator, constraint), upper=0)
    elif isinstance(constraint, Condition) and not isinstance(constraint, BooleanAtom):
        builder.constrain(builder.logic.shortfall(translator.truth(constraint)), upper=0)
    elif constraint is sympy.false:
        builder.constrain(builder.one, upper=0)
        return _ALWAYS_FALSE
    elif constraint is False or constraint is np.False_:
        raise ModelError(
            "This is False, which is what Python makes of `x == y` in SymPy. Write sympy.Eq(x, y)."
        )
    elif constraint is True or constraint is np.True_:
        return _ALWAYS_TRUE
    elif constraint is not sympy.true and not isinstance(constraint, ForAll):
        hint = " Text is never evaluated." if isinstance(constraint, str) else ""
        raise ModelError(f"{brief(constraint)} is not a supported constraint. Use <=, >= or sympy.Eq.{hint}")
    return None


def _excess(translator: Translator, inequality: Any) -> int:
    """A node that is at most zero where the inequality holds."""
    builder, (lesser, greater) = translator.builder, _sides(inequality.lts, inequality.gts)
    finite = [side for side in (lesser, greater) if side is not sympy.oo and side is not -sympy.oo]
    if len(finite) == 1:
        holds, node = lesser is -sympy.oo or greater is sympy.oo, translator.node(finite[0])
        kept = [node] if builder.partial(node) else []
        return builder.sum(kept, [0] * len(kept), -1 if holds else 1)
    node = translator.difference(lesser, greater)
    strict = isinstance(inequality, sympy.Lt | sympy.Gt)
    if strict and not (inequality.lhs.is_integer and inequality.rhs.is_integer):
        raise ModelError(
            f"{brief(inequality)} is strict, so its optimum may not exist. "
            f"Use {inequality.rel_op}=. Strict inequalities are accepted only between integers."
        )
    return builder.sum([node], [1], int(strict))


def _are_like_matrices(left: Any, right: Any) -> bool:
    return all(isinstance(side, sympy.MatrixBase) for side in (left, right)) and left.shape == right.shape


def _sides(*sides: Any) -> list[Any]:
    return [as_expression(side, "A side of the constraint") for side in sides]
