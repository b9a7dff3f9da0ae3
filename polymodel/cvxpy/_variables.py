"""CVXPY variables with their attributes, as scalar variables of the builder, and back."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import diags_array, issparse

from polymodel._frontends import array_operations as operations
from polymodel._plugins import refusal, stoppable
from polymodel.cvxpy._builder import Builder, Complex, dense

# Any other attribute is refused, also one that a later CVXPY adds.
_STRUCTURES = {"symmetric", "PSD", "NSD", "diag", "sparsity", "complex", "imag", "hermitian"}
_OF_REALS = {"bounds", "nonneg", "nonpos", "pos", "neg", "boolean", "integer"}
_HERMITIAN = "hermitian", "PSD", "NSD"
# Before 1.10, CVXPY's solvers read even a list of indices as one sequence for each axis.
_LISTS_ARE_BY_AXIS = cp.__version__.startswith("1.9.")


class ArrayVariable:
    """One CVXPY variable, or the `part` "re" or "im" of a complex one.

    Mirrored entries share a scalar variable, and structural zeros have none.
    """

    def __init__(
        self, variable: Any, builder: Builder, constant: Callable[[Any], Any], part: str = ""
    ) -> None:
        for attribute, setting in variable.attributes.items():
            if setting and attribute not in _STRUCTURES and (part or attribute not in _OF_REALS):
                raise refusal(
                    variable, f"the attribute {attribute} is not supported here. Write it as a constraint"
                )
        self._variable, self._part = variable, np.imag if part == "im" else np.real
        # The imaginary part of a Hermitian matrix changes sign across the diagonal.
        skew = part == "im" and any(variable.attributes[name] for name in _HERMITIAN)
        self._signs = np.tri(variable.shape[-1]).T - np.tri(variable.shape[-1]) if skew else np.ones(())
        self._present = _pattern(variable) & (self._signs != 0) & (part != "re" or not variable.is_imag())
        # For each entry that is present, the flat index of the entry that stands for it.
        flat = np.arange(variable.size).reshape(variable.shape)
        owner = np.minimum(flat, flat.mT) if _is_symmetric(variable) else flat
        self._owners, self._slot = np.unique(np.asarray(owner)[self._present], return_inverse=True)
        base = builder.names.claim(f"{variable.name()}_{part}" if part else variable.name())
        labels = [base] * len(self._owners)
        if variable.ndim:
            indices = stoppable(np.transpose(np.unravel_index(self._owners, variable.shape)).tolist())
            labels = [builder.names.claim(f"{base}[{','.join(map(str, index))}]") for index in indices]
        lower, upper, integer = (array.ravel()[self._owners] for array in _domain(variable, constant))
        nodes = builder.variables(labels, stoppable(lower), upper, integer)
        self.symbols = [builder.symbol(node) for node in nodes]
        self.ids = self._spread(nodes, 0 if self._present.all() else builder.constant(0))
        if skew:
            self.ids = np.where(self._signs < 0, operations.affine(builder, self.ids, -1, 0), self.ids)

    def _spread(self, scalars: np.ndarray, zero: float) -> np.ndarray:
        array = np.full(self._variable.shape, zero, dtype=scalars.dtype)
        array[self._present] = scalars[self._slot]
        return array

    def value_at(self, point: Mapping[Any, float]) -> Any:
        scalars = np.array([point[symbol] for symbol in self.symbols], dtype=float)
        values = self._spread(scalars, 0)
        values *= self._signs
        if self._variable.attributes["diag"] and self._variable.ndim == 2:
            return diags_array(values.diagonal())  # as from CVXPY's own solvers
        return values

    def box_at(self, lower: Mapping[Any, float], upper: Mapping[Any, float]) -> tuple[Any, Any]:
        low, high = self.value_at(lower), self.value_at(upper)
        return (np.minimum(low, high), np.maximum(low, high)) if self._signs.ndim else (low, high)

    def entries(self) -> Iterator[tuple[Any, tuple[int, ...]]]:
        """Each scalar variable's symbol, and its index."""
        shape = self._variable.shape
        indices = (
            np.transpose(np.unravel_index(self._owners, shape)).tolist()
            if shape
            else [()] * len(self.symbols)
        )
        return zip(self.symbols, map(tuple, indices), strict=True)

    def current_point(self) -> dict[Any, float]:
        if (value := stored_value(self._variable)) is None:
            return {}
        return dict(zip(self.symbols, dense(self._part(value)).ravel()[self._owners].tolist(), strict=True))


class ComplexVariable:
    """As `ArrayVariable`, of which it has two."""

    def __init__(self, variable: Any, builder: Builder, constant: Callable[[Any], Any]) -> None:
        self._real, self._imag = (ArrayVariable(variable, builder, constant, part) for part in ("re", "im"))
        self.symbols = self._real.symbols + self._imag.symbols
        self.ids = Complex(self._real.ids if self._real.symbols else None, self._imag.ids, variable.shape)

    def value_at(self, point: Mapping[Any, float]) -> Any:
        return self._real.value_at(point) + 1j * self._imag.value_at(point)

    def box_at(self, lower: Mapping[Any, float], upper: Mapping[Any, float]) -> tuple[Any, Any]:
        """The corners of each entry's rectangle."""
        (a, b), (c, d) = self._real.box_at(lower, upper), self._imag.box_at(lower, upper)
        return _joined(a, c), _joined(b, d)

    def entries(self) -> Iterator[tuple[Any, tuple[int, ...]]]:
        return itertools.chain(self._real.entries(), self._imag.entries())

    def current_point(self) -> dict[Any, float]:
        return self._real.current_point() | self._imag.current_point()


def _joined(real: Any, imag: Any) -> Any:
    """1j times an infinite end would have no real part."""
    value = dense(real).astype(complex)
    value.imag = dense(imag)
    return value


def stored_value(expression: Any) -> Any:
    is_sparse = getattr(expression, "attributes", {}).get("sparsity")
    return expression.value_sparse if is_sparse else expression.value


def _is_symmetric(variable: Any) -> bool:
    return any(variable.attributes[name] for name in ("symmetric", *_HERMITIAN))


def marked(variable: Any, indices: Any) -> np.ndarray:
    """A tuple holds a sequence for each axis, and a list the coordinates of each entry."""
    mask = np.zeros(variable.shape or (1,), dtype=bool)
    try:
        if indices:
            by_axis = isinstance(indices, tuple) or (_LISTS_ARE_BY_AXIS and len(indices) == mask.ndim)
            axes = indices if by_axis else tuple(zip(*indices, strict=True))
            mask.flat[np.ravel_multi_index(axes, mask.shape)] = True
    except (TypeError, ValueError):
        raise refusal(
            variable,
            f"its boolean or integer entries do not fit its shape {variable.shape}. Give a tuple with a list "
            "of indices for each axis, as from numpy.nonzero",
        ) from None
    return mask.reshape(variable.shape)


def _pattern(variable: Any) -> np.ndarray:
    if variable.attributes["diag"]:
        return np.broadcast_to(np.eye(variable.shape[-1], dtype=bool), variable.shape)
    if variable.attributes["sparsity"]:
        return marked(variable, variable.sparse_idx)
    return np.full(variable.shape, True)


def _domain(variable: Any, constant: Callable[[Any], Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read from the attributes, because `get_bounds` overlooks Parameters and partly boolean variables."""
    attributes, shape = variable.attributes, variable.shape
    bounds = map(constant, variable.bounds or (-np.inf, np.inf))
    # Integers keep their type, since doubles could round them.
    lower, upper = (np.broadcast_to(b.toarray() if issparse(b) else b, shape) for b in bounds)
    boolean = marked(variable, variable.boolean_idx)
    lower = np.where(boolean | bool(attributes["nonneg"] or attributes["pos"]), np.maximum(lower, 0), lower)
    upper = np.where(boolean, np.minimum(upper, 1), upper)
    if attributes["nonpos"] or attributes["neg"]:
        upper = np.minimum(upper, 0)
    integer = boolean | marked(variable, variable.integer_idx)
    if _is_symmetric(variable):
        return np.maximum(lower, lower.mT), np.minimum(upper, upper.mT), integer | integer.mT
    return lower, upper, integer
