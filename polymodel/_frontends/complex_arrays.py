"""Arrays of complex expressions. Each is a pair of real arrays, so a model never holds anything complex."""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import sympy

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._frontends.array_data import doubles, is_sparse
from polymodel._frontends.arrays import (
    Array,
    ArrayConstraint,
    Shape,
    Variable,
    as_array,
    asked_by_scipy,
    complex_rules,
    finish,
    operand,
    variable_name,
)
from polymodel._frontends.numbers import as_expression, without_floats
from polymodel._model.text import brief

_REMEDY = "Use .real, .imag or abs() of it."

# A real array, real data, or None for zero.
Part = Any


class ComplexArray(Array):
    """One value stays an array without axes, since SymPy would take it for a real number."""

    is_complex = True

    def __init__(self, real: Part, imag: Part) -> None:
        present = [part for part in (real, imag) if part is not None]
        self.shape = np.broadcast_shapes(*(part.shape for part in present))
        self._emit, self._operands, self._data = _no_nodes, (), ()
        self._parts = tuple(None if part is None else _spread(part, self.shape) for part in (real, imag))

    @property
    def real(self) -> Any:
        return finish(self._full()[0])

    @property
    def imag(self) -> Any:
        return finish(self._full()[1])

    def conj(self) -> "ComplexArray":
        return ComplexArray(self._parts[0], _plus(None, self._parts[1], -1))

    conjugate = conj

    def stacked(self) -> Array:
        """A real array with one more axis, at the end, for the two parts."""
        return as_array(np.stack(self._full(), axis=-1))

    def prod(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        """By halves, along one axis after another."""
        shape = np.shape(self._full()[0].sum(axis, keepdims=keepdims))
        result: Any = self
        for k in range(self.ndim) if axis is None else np.ravel(axis).tolist():
            rows = np.moveaxis(result, k, 0)
            while len(rows) != 1:
                if len(rows) % 2 or not len(rows):
                    rows = np.concatenate([rows, np.ones((1, *rows.shape[1:]))])
                rows = rows[::2] * rows[1::2] if len(rows) > 1 else rows
            result = np.moveaxis(rows, 0, k)
        return result.reshape(shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """Each entry is a complex array without axes."""
        if asked_by_scipy() or not self.shape:
            return self._held()
        return super().__array__(dtype, copy)

    def __mul__(self, other: Any) -> Any:
        return product(operator.mul, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return quotient(self, other)

    def __pow__(self, exponent: Any) -> Any:
        degree = doubles(int(exponent) if isinstance(exponent, sympy.Integer) else exponent)
        if degree is None or degree.ndim or not float(degree).is_integer():
            raise ModelError(f"A complex array takes one whole exponent, not {brief(exponent)}. {_REMEDY}")
        if degree < 0:
            return quotient(1, self**-degree)
        if degree <= 1:
            return self if degree else self * 0 + 1
        half = self ** (degree // 2)
        return half * half * self if degree % 2 else half * half

    def __eq__(self, other: Any) -> ArrayConstraint:  # type: ignore[override]
        return ArrayConstraint((self - other).stacked(), equality=True, paired=True)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<array of complex expressions, shape {self.shape}>"

    def _full(self) -> tuple[Array, Array]:
        real, imag = (as_array(np.zeros(self.shape)) if part is None else part for part in self._parts)
        return real, imag

    def _each(self, linear: Callable[[Array], Any]) -> "ComplexArray":
        return ComplexArray(*(None if part is None else as_array(linear(part)) for part in self._parts))

    def _numbers(self) -> Any:
        real, imag = (part._numbers() for part in self._full())
        return None if real is None or imag is None else real + 1j * imag

    def _plus(self, other: Any, sign: float) -> Any:
        return total(self, other, sign)

    def _rearranged(self, move: Callable[[Any], Any]) -> Any:
        return self._each(lambda part: part._rearranged(move))

    def _reduced(self, axis: Any, keepdims: bool, emit: Callable[..., Any], *data: Any) -> Any:
        if emit is operations.sum:
            return self._each(lambda part: part.sum(axis, keepdims=keepdims))
        if data != ("norm",):
            raise ModelError(f"Complex numbers have no {data[0]}. {_REMEDY}")
        shape = np.shape(self._full()[0].sum(axis, keepdims=keepdims))
        axes = None if axis is None else (*(np.ravel(axis) % self.ndim).tolist(), self.ndim)
        return as_array(self.stacked()._reduced(axes, False, emit, *data)).reshape(shape)

    def _at_most(self, other: Any, sign: float) -> NoReturn:
        raise ModelError(f"Complex numbers have no order, so an inequality cannot hold one. {_REMEDY}")


class ComplexVariable(ComplexArray):
    """What `Variable` makes if it is complex. Its parts are named like `z_re[0]` and `z_im[0]`."""

    def __init__(self, hermitian: bool, shape: Any, name: Any = None, *, integer: bool = False) -> None:
        self.name, self.hermitian = variable_name(name), hermitian
        real, imag = self.variables = [
            Variable(shape, f"{self.name}_{part}", integer=integer) for part in ("re", "im")
        ]
        if not hermitian:
            super().__init__(real, imag)
            return
        if real.ndim < 2 or real.shape[-2] != real.shape[-1]:
            raise ModelError(f"A Hermitian Variable must be a square matrix, not of shape {real.shape}.")
        upper = np.triu(np.ones(real.shape[-2:], dtype=bool))
        strict = np.where(np.triu(upper, 1), imag.symbols, sympy.S.Zero)
        super().__init__(
            as_array(np.where(upper, real.symbols, real.symbols.mT)), as_array(strict - strict.mT)
        )

    def symbols_in_use(self) -> list[Any]:
        """A Hermitian matrix has them above its diagonal, and real ones on it."""
        return [
            variable.symbols[index]
            for skipped, variable in enumerate(self.variables)
            for index in np.ndindex(self.shape)
            if not self.hermitian or index[-2] + skipped <= index[-1]
        ]

    def __repr__(self) -> str:
        return f"Variable({self.shape}, {self.name!r}, {'hermitian' if self.hermitian else 'complex'}=True)"


def _no_nodes(_builder: Any) -> NoReturn:
    raise ModelError(f"A complex value stands where a real one is needed. {_REMEDY}")


def _spread(part: Part, shape: Shape) -> Array:
    return as_array(part) if part.shape == shape else as_array(as_array(part) + np.zeros(shape))


def of_entries(entries: Any) -> ComplexArray:
    """For a NumPy array of numbers, expressions and complex arrays without axes."""
    if all(isinstance(entry, complex | float) for entry in entries.flat):
        return ComplexArray(entries.astype(complex).real, entries.astype(complex).imag)
    pairs = [ComplexArray(*_split(entry))._full() for entry in entries.flat]
    real, imag = (as_array([finish(pair[k]) for pair in pairs]).reshape(entries.shape) for k in range(2))
    return ComplexArray(as_array(real), as_array(imag))


def _split(thing: Any) -> tuple[Part, Part]:
    """Data stays data, which makes weights and not nodes."""
    if is_sparse(thing):
        return (thing.real, thing.imag) if thing.dtype.kind == "c" else (thing, None)
    array = operand(thing)
    parts = array._parts if isinstance(array, ComplexArray) else (array, None)
    real, imag = (part if part is None or (data := part._numbers()) is None else data for part in parts)
    if isinstance(real, np.ndarray) and imag is not None and not real.any():
        return None, imag
    return real, (None if isinstance(imag, np.ndarray) and real is not None and not imag.any() else imag)


def of_expression(thing: Any) -> Array:
    """Such as x[0] + 1j * x[1]. SymPy's own `as_real_imag` does not know that variables are real."""
    if thing is sympy.I:
        return as_array(1j)
    if not thing.has(sympy.I):
        return as_array(thing)
    if not (thing.is_Add or thing.is_Mul or thing.is_Pow or isinstance(thing, sympy.exp)):
        raise ModelError(f"{brief(thing)} is complex, and neither arithmetic nor exp. Write out its parts.")
    parts = [of_expression(part) for part in thing.args]
    if thing.is_Pow:
        return as_array(parts[0] ** thing.exp)
    if isinstance(thing, sympy.exp):
        return as_array(np.exp(parts[0]))
    return as_array(np.stack(parts).sum() if thing.is_Add else np.stack(parts).prod())


def _plus(a: Part, b: Part, sign: float = 1.0) -> Part:
    if b is None or (a is None and sign > 0):
        return a if b is None else b
    return as_array(-as_array(b) if a is None else as_array(a)._plus(b, sign))


def total(left: Any, right: Any, sign: float) -> ComplexArray:
    return ComplexArray(*(_plus(a, b, sign) for a, b in zip(_split(left), _split(right), strict=True)))


def product(times: Callable[[Any, Any], Any], left: Any, right: Any) -> ComplexArray:
    """`times` multiplies real arrays, by entries or as matrices."""

    def term(p: Part, q: Part) -> Part:
        if p is None or q is None:
            return None
        return as_array(times(p if isinstance(q, Array) else as_array(p), q))  # NumPy would round

    (a, b), (c, d) = _split(left), _split(right)
    return ComplexArray(_plus(term(a, c), term(b, d), -1), _plus(term(a, d), term(b, c)))


def quotient(top: Any, bottom: Any) -> ComplexArray:
    real, imag = _split(bottom)
    if imag is None:
        return ComplexArray(*_split(top))._each(lambda part: part / real)
    divisor = ComplexArray(real, imag)
    if (data := divisor._numbers()) is None:
        size = as_array((divisor.stacked() ** 2).sum(-1))
    else:
        size = np.frompyfunc(_squared_modulus, 1, 1)(data)
    return product(operator.mul, top, divisor.conj())._each(lambda part: part / size)


def _squared_modulus(z: complex) -> Any:
    """As a float, like its parts, with the bits that any sum of two squares of doubles needs."""
    size = sum(without_floats(as_expression(part, "A divisor")) ** 2 for part in (z.real, z.imag))
    return sympy.Float(size, precision=4200)


def entrywise(name: str, arrays: tuple[Array, ...]) -> Any:
    z = ComplexArray(*_split(arrays[0]))
    real, imag = z._parts
    if name == "divide":
        return quotient(*arrays)
    if name == "abs":
        parts = [part for part in z._parts if part is not None]
        return Array._entrywise("norm" if len(parts) == 2 else name, *parts)
    if name != "exp":
        raise ModelError(f"Of a complex array, exp, abs and angle are supported, but not {name}. {_REMEDY}")
    turn = 1 if imag is None else ComplexArray(as_array(np.cos(imag)), as_array(np.sin(imag)))
    return turn if real is None else product(operator.mul, np.exp(real), turn)


def joined(join: Callable[[Any], Any], arrays: tuple[Array, ...]) -> ComplexArray:
    pairs = [ComplexArray(*_split(array))._full() for array in arrays]
    return ComplexArray(*(as_array(Array._joined(join, parts)) for parts in zip(*pairs, strict=True)))


vars(complex_rules).update(
    {
        rule.__name__: rule
        for rule in (of_entries, of_expression, total, product, quotient, entrywise, joined)
    },
    of_parts=ComplexArray,
    variable=ComplexVariable,
)
