"""What the rules share: the builder with auxiliary variables and domains, and arrays of nodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.sparse import issparse

from polymodel._deadline import checkpoint
from polymodel._frontends import array_operations as operations
from polymodel._frontends.names import UniqueNames
from polymodel._graph.graph import reachable
from polymodel._graph.tape import Tape
from polymodel._model.builder import ModelBuilder
from polymodel._model.model import Bound
from polymodel._numerics.exact import Number
from polymodel._numerics.ragged import Floats, Ints
from polymodel._plugins import stoppable

# Nodes, as a NumPy array of integers; constants, as a dense or sparse array of doubles, which may be complex;
# or a `Complex`.
Value = Any


class Builder(ModelBuilder):
    def __init__(self) -> None:
        super().__init__()
        self.names = UniqueNames()
        self._guarded: list[int] = []

    def function(self, *args: Any, **keywords: Any) -> int:
        checkpoint()  # one call of `maximum` can make a million
        return super().function(*args, **keywords)

    def auxiliary(self, lower: Number = -math.inf, upper: Number = math.inf) -> int:
        self._auxiliary.add(node := self.variable(self.names.claim("_auxiliary"), lower, upper))
        return node

    def minus(self, left: int, right: int) -> int:
        return self.sum([left, right], [1, -1])

    def least(self, node: int) -> Bound:
        """A lower bound that is plain to see. CVXPY's signs are no help: it takes x**3 for nonnegative."""
        value = self.constant_value(node)
        return value if isinstance(value, Fraction) else self.bounds(node)[0]

    def require_nonnegative(self, node: int) -> None:
        if self.least(node) < 0:
            self.constrain(node, lower=0, name="domain")

    def inverse_power(self, node: int, degree: int = 1) -> int:
        """Defined for node > 0 only. A row alone could, by rounding, admit the pole's far side."""
        self.require_nonnegative(node)
        return self.real_power(node if self.least(node) >= 0 else self.apply("pos", node), -degree)

    def switch_at_zero(self, node: int) -> int:
        """A binary variable that can be 1 only where the node, which is nonnegative, is 0."""
        switch = self.switch()
        self.constrain(self.product([switch, node]), upper=0, name="domain")
        return switch

    def closed_inverse(self, divisor: int, numerators: list[int]) -> int:
        """For numerator**2 / divisor, to which CVXPY's cones give the value 0 where all of them are 0."""
        if self.least(divisor) <= 0 and not any(map(self.constant_value, numerators)):
            self.require_nonnegative(divisor)
            divisor = self.sum([divisor, self.switch_at_zero(self.sum([divisor, self.norm(numerators)]))])
        return self.inverse_power(divisor)

    def guard(self, nodes: Ints) -> None:
        """These must be defined, even if an index or a zero coefficient leaves them unused."""
        self._guarded.extend(nodes[self.partial(nodes)].tolist())

    def tape_of(self, nodes: Ints) -> tuple[list[Any], Tape]:
        """The finished model's symbols, and these nodes as functions of them."""
        return list(map(self.symbol, self._variables)), self.graph(list(self._variables), nodes).tape

    def with_domains(self, objective: int) -> int:
        """The objective, plus zero times each guarded node that nothing uses."""
        if not self._guarded:
            return objective
        roots = np.array([objective, *(row[0] for row in self._rows)])
        unused = np.setdiff1d(self._guarded, reachable(np.array(self._start), np.array(self._child), roots))
        return self.sum(np.append(objective, unused), np.append(1.0, np.zeros(len(unused))))


# A rule takes the atom and its translated arguments, of which at least one holds variables.
# It returns the nodes of the result in C order.
Rule = Callable[[Builder, Any, list[Value]], Any]


@dataclass(frozen=True)
class Complex:
    """A complex value that holds variables. A part is a real `Value`, or None for zero."""

    real: Value
    imag: Value
    shape: tuple[int, ...]

    dtype = np.dtype(np.int64)  # which `is_nodes` reads


def split(value: Value) -> tuple[Value, Value]:
    """The real and imaginary parts, with None for zero."""
    if isinstance(value, Complex):
        return value.real, value.imag
    if not np.iscomplexobj(value):
        return value, None
    return (value.real.copy() if abs(value.real).sum() else None), value.imag.copy()


def part(value: Value, k: int) -> Value:
    """The real part for 0, and the imaginary one for 1."""
    return np.zeros(value.shape) if (found := split(value)[k]) is None else found


def parts(value: Value) -> list[Value]:
    return [part(value, 0), part(value, 1)]


def newer(module: Any, **rules: Any) -> dict[type, Any]:
    """The rules for those of these classes that the installed CVXPY has."""
    return {getattr(module, name): rule for name, rule in rules.items() if hasattr(module, name)}


def is_nodes(value: Value) -> bool:
    return np.issubdtype(value.dtype, np.integer)


def dense(constant: Any) -> Floats:
    return np.asarray(constant.toarray() if issparse(constant) else constant, dtype=float)


def as_nodes(builder: Builder, value: Value) -> Ints:
    if is_nodes(value):
        return value
    distinct, position = np.unique(dense(value).ravel(), return_inverse=True)
    return operations.constant(builder, distinct)[position].reshape(value.shape)


def each(function: Callable[..., int], *arrays: Any) -> Ints:
    """A function of scalars, broadcast."""
    spread = np.broadcast_arrays(*arrays)
    entries = stoppable(zip(*(array.ravel().tolist() for array in spread), strict=True))
    return np.array([function(*entry) for entry in entries], dtype=np.int64).reshape(spread[0].shape)
