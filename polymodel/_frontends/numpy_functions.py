"""What NumPy's own functions make of our arrays: np.exp(x), np.maximum(x, 0), np.linalg.norm(x) and more."""

import copy
import functools
import inspect
import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._graph.functions import NAMES
from polymodel._model.text import brief

if TYPE_CHECKING:
    from polymodel._frontends.arrays import Array

# By ufunc: the method of an array on the left, and that of one on the right.
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "power": ("__pow__", "__rpow__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
    "equal": ("__eq__", "__eq__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
    "not_equal": ("__ne__", "__ne__"),
}
_RENAMED = {"absolute": "abs", "fabs": "abs", "hypot": "norm", "maximum": "maximum", "minimum": "minimum"}
_RENAMED |= {"arctan2": "atan2"} | {name: name for name in ("floor_divide", "remainder", "fmod", "heaviside")}
_COMPOSED: dict[str, Callable[[Any], Any]] = {
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "conjugate": lambda x: x.conj(),
    "exp2": lambda x: 2**x,
}
_MOST_DECIMALS = 300


def call_ufunc(array: "Array", ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    name = ufunc.__name__
    if method != "__call__" or options:
        raise ModelError(
            f"np.{name} takes an array of variables only in a plain call, with no options. "
            "For a += x, write a = a + x."
        )
    if name in _OPERATORS:
        right = inputs[0] is not array
        return getattr(inputs[right], _OPERATORS[name][right])(inputs[not right])
    if name in _COMPOSED:
        return _COMPOSED[name](*inputs)
    if name == "xlogy" and inputs[0] is inputs[1]:  # these two are SciPy's
        return array._entrywise("xlogx", inputs[0])
    if name == "entr":
        return -array._entrywise("xlogx", *inputs)
    if name in _RENAMED or name.replace("arc", "a") in NAMES:
        return array._entrywise(_RENAMED.get(name, name.replace("arc", "a")), *inputs)
    raise ModelError(
        f"np.{name} is not supported. Write it with powers, exp, log, sin, cos, abs, floor and where."
    )


def call_function(array: "Array", function: Any, _types: Any, arguments: Any, options: Any) -> Any:
    name = _name(function)
    if not arguments and "a" in options:
        arguments = (options.pop("a"),)
    rule, first = _FUNCTIONS.get(function), bool(arguments) and arguments[0] is array
    if function in _MOVES and first:
        rest = copy.deepcopy((arguments[1:], options))  # they are used later
        return array._rearranged(functools.partial(_moved, function, *rest))
    if function in _METHODS and first:
        rule = getattr(type(array), _METHODS[function])
    if function in _JOINS and arguments:
        rule = functools.partial(_join, array, function)
    if function in _OF_THE_SHAPE and first:
        return function(
            np.broadcast_to(0j if array.is_complex else 0.0, array.shape), *arguments[1:], **options
        )
    if rule is None:
        raise ModelError(
            f"{name} does not take an array of variables. Write it with the arrays' own operations, or call "
            "it on np.asarray(x), which holds the entries as SymPy expressions."
        )
    try:
        inspect.signature(rule).bind(*arguments, **options)
    except TypeError as error:
        raise ModelError(f"{name} of an array of variables: {error}. Leave that argument out.") from None
    return rule(*arguments, **options)


def register(rules: dict[Any, Callable[..., Any]]) -> None:
    """For functions that are written with the arrays themselves."""
    _FUNCTIONS.update(rules)


def _name(function: Any) -> str:
    return f"{getattr(function, '__module__', 'numpy')}.{function.__name__}".replace("numpy", "np", 1)


def _moved(function: Any, arguments: Any, options: Any, entries: Any) -> Any:
    return function(entries, *arguments, **options)


def _join(array: "Array", function: Any, parts: Any, axis: Any = ..., *, dtype: Any = None) -> Any:
    if np.dtype(dtype) not in (float, object):
        raise ModelError(f"{_name(function)} cannot give variables the type {dtype}. Leave out `dtype`.")
    return array._joined(function if axis is ... else functools.partial(function, axis=axis), parts)


def _norm(x: "Array", ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_vectors = isinstance(axis, int | np.integer) or x.ndim == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        return x._reduced(axis, keepdims, operations.reduce, "norm")
    if not (of_vectors and isinstance(ord, int | float) and ord >= 1):
        raise ModelError(f"The norm of order {brief(ord)} is not supported here. Give an axis and ord >= 1.")
    if ord == math.inf:
        return abs(x).max(axis, keepdims=keepdims)
    total = (abs(x) ** ord).sum(axis, keepdims=keepdims)
    return x._entrywise("pow", total, 1 / Fraction(ord))


def _diff(x: "Array", n: int = 1, axis: int = -1) -> Any:
    before = (slice(None),) * (axis % x.ndim)
    for _ in range(n):
        x = x[*before, 1:] - x[*before, :-1]
    return x


def _round(a: "Array", decimals: int = 0) -> Any:
    if not isinstance(decimals, int | np.integer) or abs(decimals) > _MOST_DECIMALS:
        raise ModelError(f"np.round takes a whole number of decimals, up to {_MOST_DECIMALS}.")
    scale = Fraction(10) ** int(decimals)
    return a._entrywise("rint", a * scale) * (1 / scale)


def _outer(a: Any, b: Any) -> Any:
    return np.reshape(a, (-1, 1)) * np.reshape(b, (1, -1))


_JOINS = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)
_MOVES = (np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.flip, np.roll, np.squeeze, np.expand_dims)
_OF_THE_SHAPE = (np.shape, np.ndim, np.size, np.isrealobj, np.iscomplexobj)
_SAME_NAME = ("sum", "prod", "mean", "max", "min", "ravel", "reshape", "trace", "diagonal")
_METHODS = {getattr(np, name): name for name in _SAME_NAME} | {np.amax: "max", np.amin: "min"}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.dot: lambda a, b: a @ b if np.ndim(a) and np.ndim(b) else a * b,
    np.linalg.matmul: lambda a, b: a @ b,
    np.outer: _outer,
    np.diff: _diff,
    np.round: _round,
    np.around: _round,
    np.linalg.norm: _norm,
    np.append: lambda arr, values, axis=None: np.concatenate((arr, values), axis),
    # NumPy 2.0 lacks it.
    getattr(np, "unstack", None): lambda x, axis=0: tuple(np.moveaxis(x, axis, 0)),
    np.copy: lambda x: x,
    np.real: lambda val: val.real,
    np.imag: lambda val: val.imag,
    np.angle: lambda z: z._entrywise("atan2", z.imag, z.real),
}
