"""Arrays of expressions. An operation only records itself; a Problem turns it into nodes."""

import copy
import itertools
import math
import operator
import sys
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy
from numpy.lib.array_utils import normalize_axis_tuple

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._frontends.array_conditions import ArrayCondition, Logical
from polymodel._frontends.array_data import as_whole, doubles, is_sparse, numeric_matrix, whole_numbers
from polymodel._frontends.numbers import (
    FromFloats,
    as_expression,
    explicit,
    only_floats_look_rounded,
    without_floats,
)
from polymodel._frontends.numpy_functions import call_function, call_ufunc
from polymodel._frontends.translate import Packed, Recorded
from polymodel._model.text import brief

Shape = tuple[int, ...]
_unnamed = itertools.count(1)
# What an operation does once it meets a complex operand. `complex_arrays`, which builds on this, fills it.
complex_rules = SimpleNamespace()


class ArrayConstraint(Logical):
    """Every entry of `body` is at most zero, or is zero. Pickles hold the arguments of `__new__`."""

    body: "Array"
    equality: bool
    paired: bool  # the last axis holds the two parts of one complex equation

    def __new__(cls, body: "Array", equality: bool, paired: bool = False) -> "ArrayConstraint":
        constraint = super().__new__(cls)
        constraint.body, constraint.equality, constraint.paired = body, equality, paired
        return constraint

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayConstraint, (self.body, self.equality, self.paired)

    def __repr__(self) -> str:
        return f"{self.body!r} {'==' if self.equality else '<='} 0"


class Array(Recorded):
    """An array of expressions, with NumPy's rules for indexing, broadcasting, `@` and its own functions."""

    # SciPy and SymPy then leave `their_object * array` to us.
    __array_priority__ = _op_priority = 1000.0
    is_complex = False

    @property
    def real(self) -> Any:
        return finish(self)

    @property
    def imag(self) -> Any:
        return self * 0.0

    def conj(self) -> Any:
        return finish(self)

    conjugate = conj

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> "Array":
        return self._rearranged(np.transpose)

    def reshape(self, *shape: Any) -> Any:
        return self._rearranged(operator.methodcaller("reshape", *shape))

    def ravel(self) -> Any:
        return self.reshape(-1)

    flatten = ravel

    def transpose(self, *axes: Any) -> Any:
        return self._rearranged(operator.methodcaller("transpose", *axes))

    def diagonal(self, offset: int = 0) -> Any:
        return self._rearranged(operator.methodcaller("diagonal", offset))

    def trace(self, offset: int = 0) -> Any:
        return self.diagonal(offset).sum(-1)

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self._reduced(axis, keepdims, operations.sum)

    def prod(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self._reduced(axis, keepdims, operations.prod)

    def max(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self._reduced(axis, keepdims, operations.reduce, "maximum")

    def min(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self._reduced(axis, keepdims, operations.reduce, "minimum")

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // max(as_array(total).size, 1))

    def dot(self, other: Any) -> Any:
        return self @ other if np.ndim(other) else self * other

    __array_ufunc__, __array_function__ = call_ufunc, call_function

    def __getitem__(self, key: Any) -> Any:
        # A recorded key is used later, by when the caller may have changed its own.
        return self._rearranged(operator.itemgetter(key if self._emit is None else copy.deepcopy(key)))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("One complex value has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """The entries, as SymPy expressions. SciPy leaves `sparse @ x` to us only if it sees one object."""
        if asked_by_scipy():
            return self._held()
        if dtype is not None and np.dtype(dtype) != object:
            raise ModelError(f"Variables have no {np.dtype(dtype)} values yet. Solve, and use result[x].")
        entries = map(self.__getitem__, np.ndindex(self.shape)) if self.shape else [Packed(self)]
        return np.fromiter(entries, dtype=object, count=self.size).reshape(self.shape)

    def __add__(self, other: Any) -> Any:
        return self._plus(other, 1.0)

    def __sub__(self, other: Any) -> Any:
        return self._plus(other, -1.0)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Any:
        return self * -1.0

    def __mul__(self, other: Any) -> Any:
        if (factor := doubles(other)) is not None:
            return finish(Array(self._broadcast(factor), operations.affine, (self,), factor, 0.0))
        if (other := operand(other)).is_complex:
            return other * self
        return finish(Array(self._broadcast(other), operations.multiply, (self, other)))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        if doubles(other) is None and operand(other).is_complex:
            return complex_rules.quotient(self, other)
        if isinstance(other, Array):
            return other.__rtruediv__(self)
        # Exact reciprocals: x / 3 is a third of x, not x times a rounded third.
        return self * np.frompyfunc(_reciprocal, 1, 1)(np.asarray(other, dtype=object))

    def __rtruediv__(self, other: Any) -> Any:
        return self._entrywise("divide", other, self)

    def __rpow__(self, base: Any) -> Any:
        return self._entrywise("pow", base, self)

    def __pow__(self, exponent: Any) -> Any:
        degrees = as_whole(exponent)
        if degrees is None:
            return self._entrywise("pow", self, exponent)
        return finish(Array(self._broadcast(degrees), operations.power, (self,), degrees, False))

    def __floordiv__(self, other: Any) -> Any:
        return self._entrywise("floor_divide", self, other)

    def __rfloordiv__(self, other: Any) -> Any:
        return self._entrywise("floor_divide", other, self)

    def __mod__(self, other: Any) -> Any:
        return self._entrywise("remainder", self, other)

    def __rmod__(self, other: Any) -> Any:
        return self._entrywise("remainder", other, self)

    def __abs__(self) -> Any:
        return self._entrywise("abs", self)

    def __pos__(self) -> "Array":
        return self

    def __matmul__(self, other: Any) -> Any:
        return _matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _matmul(other, self)

    def __le__(self, other: Any) -> ArrayConstraint:
        return self._at_most(other, 1.0)

    def __ge__(self, other: Any) -> ArrayConstraint:
        return self._at_most(other, -1.0)

    def __eq__(self, other: Any) -> ArrayConstraint:  # type: ignore[override]
        difference = as_array(self - other)
        return difference == 0 if difference.is_complex else ArrayConstraint(difference, equality=True)

    def __lt__(self, other: Any) -> ArrayCondition:
        return ~(self >= other)

    def __gt__(self, other: Any) -> ArrayCondition:
        return ~(self <= other)

    def __ne__(self, other: Any) -> ArrayCondition:  # type: ignore[override]
        if (difference := as_array(self - other)).is_complex:
            return (as_array(difference.real) != 0) | (as_array(difference.imag) != 0)
        return ~(difference == 0)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<array of expressions, shape {self.shape}>"

    @staticmethod
    def _entrywise(name: str, *things: Any) -> Any:
        arrays = tuple(map(operand, things))
        if any(array.is_complex for array in arrays):
            return complex_rules.entrywise(name, arrays)
        return finish(Array(arrays[0]._broadcast(arrays[-1]), operations.entrywise, arrays, name))

    @staticmethod
    def _joined(join: Callable[[Any], Any], parts: Any) -> Any:
        arrays = tuple(map(operand, parts))
        if any(array.is_complex for array in arrays):
            return complex_rules.joined(join, arrays)
        shape = join([np.broadcast_to(np.int8(0), array.shape) for array in arrays]).shape
        return finish(Array(shape, operations.join, arrays, join))

    def _reduced(self, axis: Any, keepdims: bool, emit: Callable[..., Any], *data: Any) -> Any:
        """Along an axis, a tuple of them, or with None all."""
        try:
            axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        except (TypeError, ValueError):
            raise ModelError(f"An array of shape {self.shape} has no axis {brief(axis)}.") from None
        shape = tuple(size for k, size in enumerate(self.shape) if k not in axes)
        result = Array(shape, emit, (self,), None if axis is None else axes, *data)
        if keepdims:
            return result.reshape([1 if k in axes else size for k, size in enumerate(self.shape)])
        return finish(result)

    def _at_most(self, other: Any, sign: float) -> ArrayConstraint:
        """sign * self <= sign * other. Under an infinite limit an entry becomes -1 <= 0, or 1 <= 0."""
        limits = doubles(float(other) if other is sympy.oo or other is -sympy.oo else other)
        if limits is None or not (infinite := np.isinf(limits)).any():
            body = as_array(self - other if sign > 0 else -self + other)
            return body._at_most(0, 1.0) if body.is_complex else ArrayConstraint(body, equality=False)
        line = np.where(infinite, 0.0, sign), -sign * np.where(infinite, np.sign(limits), limits)
        return ArrayConstraint(Array(self._broadcast(limits), operations.affine, (self,), *line), False)

    def _plus(self, other: Any, sign: float) -> Any:
        if (offset := doubles(other)) is not None:
            return finish(Array(self._broadcast(offset), operations.affine, (self,), 1.0, sign * offset))
        if (other := operand(other)).is_complex:
            return complex_rules.total(self, other, sign)
        return finish(Array(self._broadcast(other), operations.add, (self, other), sign))

    def _numbers(self) -> Any:
        """Its entries as a NumPy array, if it was made from one."""
        return self._data[0] if self._emit is operations.constant else None

    def _held(self) -> Any:
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def _broadcast(self, other: Any) -> Shape:
        try:
            return np.broadcast_shapes(self.shape, other.shape)
        except ValueError:
            raise ModelError(
                f"Arrays of shapes {self.shape} and {other.shape} do not broadcast together."
            ) from None

    def _rearranged(self, move: Callable[[Any], Any]) -> Any:
        if self._emit is None:
            moved = move(self._data[0])
            return Array(moved.shape, None, (), moved) if isinstance(moved, np.ndarray) else moved
        # A view without memory gives the new shape, and NumPy's own errors.
        shape = np.shape(move(np.broadcast_to(np.int8(0), self.shape)))
        return finish(Array(shape, operations.rearrange, (self,), move))


class Variable(Array):
    """An array of variables. Its entries are ordinary SymPy symbols, named like `x[3]` and `x[0,1]`."""

    def __new__(cls, *arguments: Any, complex: bool = False, hermitian: bool = False, **options: Any) -> Any:
        return (
            complex_rules.variable(hermitian, *arguments, **options)
            if complex or hermitian
            else super().__new__(cls)
        )

    def __init__(
        self,
        shape: int | Shape,
        name: str | None = None,
        *,
        integer: bool = False,
        complex: bool = False,
        hermitian: bool = False,
    ) -> None:
        sizes = whole_numbers(shape, "A Variable's shape")
        if sizes.ndim > 1 or sizes.size == 0:
            raise ModelError(
                "A Variable's shape is an integer or a tuple of them. For one variable, use a Symbol."
            )
        self.name = variable_name(name)
        dimensions, assumptions = tuple(sizes.ravel().tolist()), {"integer": True} if integer else {}
        labels = map(",".join, itertools.product(*(list(map(str, range(size))) for size in dimensions)))
        symbols = (sympy.Symbol(f"{self.name}[{label}]", **assumptions) for label in labels)
        self.symbols = np.fromiter(symbols, dtype=object).reshape(dimensions)
        self.symbols.flags.writeable = False
        super().__init__(dimensions, None, (), self.symbols)

    def __repr__(self) -> str:
        return f"Variable({self.shape}, {self.name!r})"


def variable_name(name: Any) -> str:
    if not isinstance(name, str | None):
        raise ModelError(f"A Variable's name must be a string, not {brief(name)}.")
    return name or f"var{next(_unnamed)}"


def asked_by_scipy() -> bool:
    """Whether SciPy's sparse matrices called the function that asks."""
    return sys._getframe(2).f_globals.get("__name__", "").startswith("scipy.sparse")


def finish(array: Array) -> Any:
    """The array, or a SymPy expression if it holds one real value."""
    return array if array.shape or array.is_complex else Packed(array)


def operand(thing: Any) -> Array:
    """As `as_array`, but one SymPy expression may be complex too. To search a long list would be slow."""
    if isinstance(thing, sympy.Expr) and not thing.is_Matrix and _has_i(thing):
        return complex_rules.of_expression(thing)
    return as_array(thing)


def _has_i(expression: Any) -> bool:
    """SymPy's `has` would visit a shared part once for each path to it."""
    seen, waiting = set(), [expression]
    while waiting and (part := waiting.pop()) is not sympy.I:
        if id(part) not in seen:
            seen.add(id(part))
            waiting += part.args
    return part is sympy.I


def as_array(thing: Any) -> Array:
    """An Array for an Array, an expression, a number, or any nesting of them in lists and arrays."""
    if isinstance(thing, Array):
        return thing
    if isinstance(thing, Packed):
        return thing.array
    thing = explicit(thing)
    if isinstance(thing, Iterator | list | tuple):
        thing = [list(entry) if isinstance(entry, Array) and entry.shape else entry for entry in thing]
    if (numbers := doubles(thing)) is not None:
        return Array(numbers.shape, operations.constant, (), numbers)
    thing = thing.toarray() if is_sparse(thing) else thing
    if isinstance(thing, np.ndarray | np.generic) and thing.dtype.kind == "c":
        return complex_rules.of_parts(thing.real, thing.imag)
    entries = np.array(thing, dtype=object)
    if any(isinstance(entry, complex | np.complexfloating | Array) for entry in entries.flat):
        return complex_rules.of_entries(entries)
    expressions = np.fromiter((as_expression(entry, "An entry") for entry in entries.flat), dtype=object)
    return Array(entries.shape, None, (), expressions.reshape(entries.shape))


def _reciprocal(entry: Any) -> Any:
    reciprocal = 1 / without_floats(divisor := as_expression(entry, "A divisor"))
    return FromFloats(reciprocal) if divisor.is_Float or only_floats_look_rounded(divisor) else reciprocal


def _matmul(left: Any, right: Any) -> Any:
    left, right = (
        side if is_sparse(side) or doubles(side) is not None else as_array(side) for side in (left, right)
    )
    if any(map(np.iscomplexobj, (left, right))):
        return complex_rules.product(_matmul, left, right)
    left_data, right_data = numeric_matrix(left), numeric_matrix(right)
    a = as_array(left) if left_data is None else left_data
    b = as_array(right) if right_data is None else right_data
    if not (1 <= a.ndim <= 2 and 1 <= b.ndim <= 2 and a.shape[-1] == b.shape[0]):
        raise ModelError(
            f"The shapes {a.shape} and {b.shape} do not fit `@`, which takes vectors and matrices."
        )
    shape = (*a.shape[:-1], *b.shape[1:])
    if left_data is not None:
        return finish(Array(shape, operations.matrix_times, (b,), a))
    if right_data is not None:
        return finish(Array(shape, operations.times_matrix, (a,), b))
    return finish(Array(shape, operations.matmul, (a, b)))
