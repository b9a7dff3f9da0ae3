"""np.where and its like, which choose between arrays by conditions."""

from typing import Any

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends import array_conditions, numpy_functions
from polymodel._frontends.array_conditions import ArrayCondition, as_condition, common_shape
from polymodel._frontends.arrays import Array, ArrayConstraint, as_array, finish


def as_constraint(condition: ArrayCondition) -> ArrayConstraint:
    if condition.is_strict_comparison:
        raise ModelError("Strict inequalities between arrays may have no optimum. Use <= or >=.")
    return ArrayConstraint(Array(condition.shape, array_conditions.shortfall, (condition,)), equality=False)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist):
        raise ModelError("np.select needs one choice for each condition.")
    pairs = zip(map(as_condition, condlist), map(as_array, choicelist), strict=True)
    operands = (*(operand for pair in pairs for operand in pair), as_array(default))
    if any(getattr(operand, "is_complex", False) for operand in operands):
        raise ModelError(
            "np.where and np.select take real arrays. Choose the real and imaginary parts apart."
        )
    return finish(Array(common_shape(*operands), array_conditions.select, operands))


def _where(condition: Any, x: Any, y: Any) -> Any:
    return _select([condition], [x], y)


def _count(a: Any, axis: Any = None) -> Any:
    return as_array(_where(a != 0 if isinstance(a, Array) else a, 1, 0)).sum(axis)


_CHOICES: dict[Any, Any] = {np.where: _where, np.select: _select, np.count_nonzero: _count}
numpy_functions.register(_CHOICES)
array_conditions.FUNCTIONS.update(_CHOICES | {np.sum: _count})
