"""Walks SymPy expressions and arrays into a graph, with no recursion and no expansion."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from polymodel._errors import ModelError
from polymodel._frontends.conditions import Condition, condition, piecewise
from polymodel._frontends.numbers import (
    FromFloats,
    as_weight,
    exact_number,
    hold_powers,
    only_floats_look_rounded,
    without_floats,
)
from polymodel._frontends.sympy_functions import (
    entropy_pair,
    function_node,
    is_function,
    refusal,
    written_out,
)
from polymodel._frontends.walk import Done, Step, each, walk
from polymodel._graph.builder import GraphBuilder, Irrational, Weight
from polymodel._graph.logic import Truth
from polymodel._graph.tape import VARIABLE_POWER
from polymodel._limits import MAX_DEGREE, MAX_NESTING, MAX_UNROLLED
from polymodel._model.text import brief
from polymodel._numerics.ragged import Ints

# A weight times a node, so that 3*x inside a sum needs no node of its own.
Scaled = tuple[Weight, int]


class Recorded:
    """An array operation. `emit(builder, *operands' nodes, *data)` makes its nodes.

    Without `emit`, `data[0]` holds expressions.
    """

    def __init__(
        self, shape: tuple[int, ...], emit: Callable[..., Any] | None, operands: tuple[Any, ...], *data: Any
    ) -> None:
        self.shape, self._emit, self._operands, self._data = shape, emit, operands, data


class _Verbatim(GraphBuilder):
    """For a graph that only goes to SymPy. Without bounds, no formula for x**y would fit every base."""

    def pow(self, base: int, exponent: int) -> int:
        is_constant = self.constant_value(exponent) is not None
        return super().pow(base, exponent) if is_constant else self._add(VARIABLE_POWER, [base, exponent])


class Packed(sympy.Expr):
    """One value computed from arrays. To SymPy it is an atom, so that building on it costs nothing.

    `doit()` writes it out as an ordinary expression.
    """

    is_commutative = is_Atom = True
    is_number = False
    _serials = itertools.count()

    def __new__(cls, array: Recorded) -> "Packed":
        packed = super().__new__(cls)
        packed.array, packed._serial = array, next(cls._serials)
        return packed

    @property
    def free_symbols(self) -> set[Any]:
        found: set[Any] = set()
        stack, seen = [self.array], set()
        while stack:
            if id(array := stack.pop()) not in seen:
                seen.add(id(array))
                stack.extend(array._operands)
                for entry in array._data[0].flat if array._emit is None else ():
                    found |= entry.free_symbols
        return found

    def doit(self, **_hints: Any) -> Any:
        translator = Translator(_Verbatim())
        root = translator.node(self)
        graph = translator.builder.graph(list(translator.variables.values()), [root])
        return graph.to_sympy(0, list(translator.variables))

    def sort_key(self, order: Any = None) -> Any:
        return sympy.Symbol(f"~{self._serial}").sort_key(order)

    def __reduce_ex__(self, _protocol: Any) -> tuple[Any, ...]:
        return Packed, (self.array,)

    def _hashable_content(self) -> tuple[int]:
        return (self._serial,)

    def _eval_subs(self, old: Any, new: Any) -> Any:
        return self.doit()._subs(old, new) if old.free_symbols & self.free_symbols else self

    def _xreplace(self, rule: Any) -> tuple[Any, bool]:
        if self not in rule and self.free_symbols.intersection(rule):
            return self.doit().xreplace(rule), True
        return super()._xreplace(rule)

    def _eval_derivative(self, symbol: Any) -> Any:
        return self.doit().diff(symbol)

    def _sympystr(self, _printer: Any) -> str:
        emit, data = self.array._emit, self.array._data
        name = data[-1] if data and isinstance(data[-1], str) else emit.__name__ if emit else "entry"
        return f"{name}(...)"

    def _latex(self, printer: Any) -> str:
        return rf"\mathrm{{{self._sympystr(printer)}}}".replace("_", r"\_")


class Translator:
    """Collects the variables it meets in `variables`, as {symbol: node}."""

    def __init__(self, builder: GraphBuilder) -> None:
        self.builder = builder
        self.variables: dict[Any, int] = {}
        self._done: Done = {}
        self._shared: dict[tuple[Any, ...], int] = {}
        self._unrolled = 0

    def node(self, expression: Any) -> int:
        return self.scaled(self._walk(expression))

    def nodes(self, array: Recorded) -> Ints:
        return self._walk(array)

    def difference(self, left: Any, right: Any) -> int:
        (weight, node), other = self._walk(left), self._walk(right)
        if isinstance(other[0], Irrational):
            other = 1, self.scaled(other)
        return self._sum([(weight, node), (-other[0], other[1])])

    def minus(self, left: int, right: int) -> int:
        return self._sum([(1, left), (-1, right)])

    def truth(self, condition: Any) -> Truth:
        return self._walk(condition)

    def variable(self, symbol: Any) -> int:
        if symbol not in self.variables:
            self.variables[symbol] = self.builder.input()
        return self.variables[symbol]

    def _walk(self, root: Any) -> Any:
        return walk(root, self._begin, self._done)

    def _begin(self, thing: Any, depth: int) -> Any:
        if not isinstance(thing, Recorded) and thing.is_Number:
            return (thing.p if thing.is_Integer else self.builder.noted(as_weight(thing))), self.builder.one
        if is_variable(thing):
            return 1, self.variable(thing)
        if depth > MAX_NESTING:
            raise ModelError(
                f"The expression is nested over {MAX_NESTING:,} levels deep. "
                "Build long sums and products in one call, with polymodel.sum or polymodel.prod."
            )
        return self._array(thing) if isinstance(thing, Recorded) else self._open(thing)

    def _open(self, thing: Any) -> Step:
        if isinstance(thing, Packed):
            return 1, int((yield thing.array))
        if isinstance(thing, FromFloats):
            return (yield from self._computed(each(thing.args), True))[0]
        if isinstance(thing, sympy.UnevaluatedExpr | sympy.Poly):
            return (yield thing.args[0] if isinstance(thing, sympy.UnevaluatedExpr) else thing.as_expr())
        if isinstance(thing, Condition):
            return (yield from condition(self, thing))
        if isinstance(thing, sympy.Piecewise):
            return 1, (yield from piecewise(self, thing))
        if thing.is_Add:
            return 1, self._sum((yield from each(thing.args)))
        if thing.is_Mul:
            return self._product((yield from self._factors(thing.args)))
        if isinstance(thing, sympy.Sum | sympy.Product):
            return (yield from self._computed(self._unroll(thing), only_floats_look_rounded(thing)))
        if thing.is_Pow and (degree := _degree(thing.exp, thing)) is not None:
            # Matrix.norm() puts Abs under its squares, which would make them no polynomials.
            base = thing.base.args[0] if degree % 2 == 0 and isinstance(thing.base, sympy.Abs) else thing.base
            return 1, self.builder.power(self.scaled((yield base)), degree)
        if thing.is_Pow and thing.base is sympy.zoo:  # which is how SymPy writes 0**-x
            return 1, self.builder.pow(self.builder.constant(0), self.scaled((yield -thing.exp)))
        if isinstance(thing, sympy.chebyshevt) and (degree := _degree(thing.args[0], thing)) is not None:
            return 1, self.builder.chebyshev(self.scaled((yield thing.args[1])), degree)
        if is_function(thing):
            return (yield from self._function(thing))
        if thing.is_number and not isinstance(thing, sympy.Integral):
            return exact_number(thing), self.builder.one
        if (done := written_out(thing)) is not thing:
            return (yield from self._computed(each([done]), only_floats_look_rounded(thing)))[0]
        if thing.is_number:
            return exact_number(thing), self.builder.one
        raise refusal(thing)

    def _computed(self, step: Step, from_floats: bool) -> Step:
        """Fractions that `without_floats` has made do not count as given."""
        given = self.builder.given
        self.builder.given = set() if from_floats else given
        translated = yield from step
        self.builder.given = given
        return translated

    def _function(self, thing: Any) -> Step:
        if all(argument.is_Atom for argument in thing.args) and thing.is_number:
            return exact_number(thing), self.builder.one
        arguments = [self.scaled(part) for part in (yield from each(thing.args))]
        if all(self.builder.constant_value(node) is not None for node in arguments) and thing.is_number:
            return exact_number(thing), self.builder.one
        return 1, function_node(self.builder, thing, arguments)

    def _factors(self, factors: tuple[Any, ...]) -> Step:
        """u * log(u) becomes one node, which has the value 0 at 0 and far tighter bounds."""
        if (pair := entropy_pair(factors)) is None:
            return (yield from each(factors))
        multiple, logarithm, ratio = pair
        rest = list(factors)
        rest.remove(multiple)
        rest.remove(logarithm)
        entropy = self.builder.apply("xlogx", self.scaled((yield logarithm.args[0])))
        return [(ratio, entropy), *(yield from self._factors(tuple(rest)))]

    def _array(self, array: Recorded) -> Step:
        if array._emit is not None:
            return array._emit(self.builder, *(yield from each(array._operands)), *array._data)
        entries = yield from each(array._data[0].flat)
        return np.array([self.scaled(entry) for entry in entries], dtype=np.int64).reshape(array.shape)

    def _unroll(self, thing: Any) -> Step:
        *inner, (index, first, last) = thing.limits
        if not (first.is_Integer and last.is_Integer):
            raise ModelError(f"The limits of {brief(thing)} must be integers. Substitute their values first.")
        if last < first - 1:
            raise ModelError(f"The limits of {brief(thing)} are reversed. Put the lower one first.")
        self._unrolled += int(last - first) + 1
        if self._unrolled > MAX_UNROLLED:
            raise ModelError(
                f"{brief(thing)} has over {MAX_UNROLLED:,} terms. Use polymodel.Variable and polymodel.sum."
            )
        body = thing.func(thing.function, *inner) if inner else thing.function
        if index in (bound for nested in body.atoms(sympy.Sum, sympy.Product) for bound in nested.variables):
            raise ModelError(f"{brief(thing)} uses the index {index} twice. Give the inner one another name.")
        # SymPy multiplies numbers together as the index goes in, and would round floats.
        body = without_floats(body)
        body = hold_powers(body, index) if max(-first, last) > MAX_DEGREE else body
        parts = yield from each(body.xreplace({index: sympy.Integer(k)}) for k in range(first, last + 1))
        return (1, self._sum(parts)) if isinstance(thing, sympy.Sum) else self._product(parts)

    def scaled(self, scaled: Scaled) -> int:
        return scaled[1] if scaled[0] == 1 else self._sum([scaled])

    def _sum(self, parts: list[Scaled]) -> int:
        key = ("sum", *parts)
        if key not in self._shared:
            parts = [part for part in parts if part[0] != 0 or self.builder.partial(part[1])]
            self._shared[key] = self.builder.sum([node for _, node in parts], [weight for weight, _ in parts])
        return self._shared[key]

    def _product(self, parts: list[Scaled]) -> Scaled:
        nodes = [node for _, node in parts if node != self.builder.one]
        key = ("product", *nodes)
        if key not in self._shared:
            self._shared[key] = self.builder.product(nodes)
        weights = [weight for weight, _ in parts if weight != 1]
        if len(weights) == 1:
            return weights[0], self._shared[key]
        exact = math.prod(w.approximation if isinstance(w, Irrational) else Fraction(w) for w in weights)
        if not any(isinstance(weight, Irrational) for weight in weights):
            return exact, self._shared[key]
        factors = (w.expression if isinstance(w, Irrational) else sympy.Rational(w) for w in weights)
        return Irrational(Fraction(exact), sympy.Mul(*factors)), self._shared[key]


def is_variable(thing: Any) -> bool:
    if isinstance(thing, sympy.Indexed):
        return all(index.is_Integer for index in thing.indices)
    if isinstance(thing, MatrixElement) and isinstance(thing.parent, sympy.MatrixSymbol):
        return all(index.is_Integer and index >= 0 for index in thing.indices)
    return isinstance(thing, sympy.Symbol)


def _degree(exponent: Any, whole: Any) -> int | None:
    """The exponent as a degree, if it is a whole number and not negative."""
    if not (exponent.is_Rational or exponent.is_Float) or exponent.is_negative:
        return None
    value = exponent.p if exponent.is_Integer else exact_number(exponent)
    assert not isinstance(value, Irrational)
    if value > MAX_DEGREE and not whole.is_number:
        raise ModelError(f"The degree of {brief(whole)} exceeds the limit of {MAX_DEGREE}. Lower the degree.")
    return int(value) if value.denominator == 1 and value <= MAX_DEGREE else None
