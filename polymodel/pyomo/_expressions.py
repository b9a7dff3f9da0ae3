"""Pyomo expressions as nodes of the builder.

A translated expression is a node (`int`) or a constant (`Fraction`). A fixed variable stays a variable, with
equal bounds, so that its rows allow for its rounding; its value stands in wherever that keeps the model a
polynomial.
"""

import itertools
import math
from fractions import Fraction
from numbers import Rational
from typing import Any

from pyomo.core import Var
from pyomo.core.base.param import ParamData
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    MonomialTermExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
    native_types,
    value,
)
from pyomo.core.expr.logical_expr import CountIfExpression
from pyomo.core.kernel.variable import IVariable
from pyomo.dae import Integral
from pyomo.gdp.disjunct import AutoLinkedBooleanVar

from polymodel._deadline import checkpoint
from polymodel._frontends.names import UniqueNames
from polymodel._frontends.walk import Done, Step, each, walk
from polymodel._limits import MAX_DEGREE
from polymodel._model.builder import ModelBuilder
from polymodel._numerics.exact import Number, nearest
from polymodel._numerics.ragged import Ints
from polymodel._numerics.short import as_given
from polymodel._plugins import refusal, stoppable
from polymodel.pyomo._components import is_fixed
from polymodel.pyomo._functions import function, is_function, refuse
from polymodel.pyomo._logic import ConditionTranslator

Value = int | Fraction

_MONOMIAL_PARTS = {ProductExpression, MonomialTermExpression, NegationExpression}
# One call with arrays costs as much as this many calls without.
_BULK_TERMS = 100
# Relative, for a difference quotient.
_STEP = 2.0**-26


class ExpressionTranslator:
    def __init__(self, builder: ModelBuilder) -> None:
        self.variables: list[tuple[Any, int]] = []  # each free variable met so far, with its node
        self._builder = builder
        self._names = UniqueNames()
        self._variable_nodes: dict[int, int] = {}
        self._numbers: dict[int, Fraction] = {}  # the values of nodes without free variables
        self._done: Done = {}
        self.conditions = ConditionTranslator(builder, self.node, self._binary)

    def node(self, expression: Any) -> int:
        return self._as_node(walk(expression, self._steps, self._done))

    def _steps(self, expression: Any, _depth: int) -> Step:
        checkpoint()
        if type(expression) in native_types or not expression.is_potentially_variable():
            return _constant(expression)
        if expression.is_logical_type():
            return self._count([expression])
        if expression.is_variable_type():
            return self._fixed(expression) if expression.fixed else self._variable(expression)
        if not expression.is_expression_type():
            raise refusal(expression, f"{type(expression).__name__} is not supported")
        if expression.is_named_expression_type():
            if getattr(expression, "ctype", None) is Integral:  # until then it is one trapezium
                raise refusal(expression.name, "an Integral must first be discretised")
            if expression.expr is None:
                raise refusal(expression.name, "the Expression is empty")
            return (yield expression.expr)
        if isinstance(expression, SumExpression):
            return (yield from self._sum(expression))
        if isinstance(expression, Expr_ifExpression) and is_fixed(expression.arg(0)):
            return (yield expression.arg(1 if _constant(expression.arg(0)) else 2))
        if isinstance(expression, Expr_ifExpression):
            return (yield from self._choice(expression))
        if isinstance(expression, CountIfExpression):
            return self._count(expression.args)
        if not is_function(expression):
            return _constant(expression) if is_fixed(expression) else refuse(expression)
        return self._apply(expression, (yield from each(expression.args)))

    def _choice(self, expression: Any) -> Step:
        """A chain of Expr_ifs is one choice."""
        logic, branches = self._builder.logic, []
        while isinstance(expression, Expr_ifExpression) and not is_fixed(expression.arg(0)):
            condition, then, expression = expression.args
            branches.append((self.conditions.truth(condition), self._as_node((yield then))))
        return logic.choose([*branches, (logic.constant(True), self._as_node((yield expression)))])

    def _count(self, conditions: Any) -> int:
        return self._builder.sum([self._builder.logic.number(self.conditions.truth(c)) for c in conditions])

    def _binary(self, boolean: Any) -> int:
        """A BooleanVar is a binary, which may be a Var that it is associated with."""
        if id(boolean) not in self._variable_nodes:
            if (binary := boolean.get_associated_binary()) is None:
                node = self._builder.variable(self._name(boolean), 0, 1, integer=True)
            else:
                node = self.node(binary)
            self._variable_nodes[id(boolean)] = node
            # A disjunct's indicator follows its binary by itself.
            if binary is None or not (binary.fixed or isinstance(boolean, AutoLinkedBooleanVar)):
                self.variables.append((boolean, node))
        return self._variable_nodes[id(boolean)]

    def _fixed(self, variable: Any) -> Value:
        if id(variable) in self._variable_nodes:
            return self._variable_nodes[id(variable)]
        number = _constant(variable)
        if nearest(number) != number:  # no point could hold it
            return number
        node = self._builder.variable(self._name(variable), number, number)
        self._variable_nodes[id(variable)], self._numbers[node] = node, number
        return node

    def _variable(self, variable: Any) -> int:
        if id(variable) not in self._variable_nodes:
            if variable.ctype not in (Var, IVariable):  # such as a derivative that has not been discretised
                raise refusal(variable, f"a {variable.ctype.__name__} must first be transformed into a Var")
            if not (variable.is_continuous() or variable.is_integer()):
                raise refusal(
                    variable, f"its domain {variable.domain} is neither an interval nor a run of integers"
                )
            name = self._name(variable)
            node = self._builder.variable(name, *interval(*variable.bounds), variable.is_integer())
            self._variable_nodes[id(variable)] = int(node)
            self.variables.append((variable, node))
        return self._variable_nodes[id(variable)]

    def _name(self, variable: Any) -> str:
        return self._names.claim(variable.name or "variable")  # a kernel variable on no block has none

    def _sum(self, expression: Any) -> Step:
        """Plain monomials, the bulk of a large model, skip the walk."""
        coefficients: list[float | Fraction] = []
        terms: list[list[int]] = []
        for term in stoppable(expression.args):
            factors: list[int] = []
            coefficient: float | Fraction | None = self._monomial(term, factors)
            if coefficient is None:
                translated = yield term
                is_number = isinstance(translated, Fraction)
                coefficient, factors = (translated, []) if is_number else (1.0, [translated])
            coefficients.append(coefficient)
            terms.append(factors)
        node = self._builder.sum(self._products(terms), coefficients)
        if all(factor in self._numbers for factors in terms for factor in factors):
            products = (math.prod(self._numbers[factor] for factor in factors) for factors in terms)
            self._numbers[node] = sum(
                (Fraction(c) * p for c, p in zip(coefficients, products, strict=True)), Fraction(0)
            )
        return node

    def _products(self, terms: list[list[int]]) -> list[int] | Ints:
        if len(terms) < _BULK_TERMS:
            return [self._builder.product(factors) for factors in terms]
        start = list(itertools.accumulate(map(len, terms), initial=0))
        return self._builder.products(start, list(itertools.chain.from_iterable(terms)))

    def _monomial(self, term: Any, factors: list[int]) -> float | None:
        """If `term` is one number times known variables, append their nodes and return the number."""
        known, sign, number = self._variable_nodes, 1.0, None
        while type(term) in _MONOMIAL_PARTS:
            if type(term) is NegationExpression:
                term, sign = term.args[0], -sign
                continue
            left, right = term.args
            if id(right) in known:
                factors.append(known[id(right)])
                term = left
            elif number is None:
                number, term = left, right
            else:
                return None
        if id(term) in known:
            factors.append(known[id(term)])
        elif number is None:
            number = term
        else:
            return None
        if number is None:
            return sign
        if type(number) is not float and (number := _double(number)) is None:
            return None
        return sign * number

    def _apply(self, expression: Any, args: list[Value]) -> Value:
        if isinstance(expression, NegationExpression):
            return self._multiply(Fraction(-1), args[0])
        if isinstance(expression, ProductExpression):
            return self._multiply(*args)
        numbers = list(map(self._number, args))
        if isinstance(expression, DivisionExpression) and numbers[1] is not None:
            if numbers[1] == 0:
                raise refusal(expression, "the divisor is zero")
            if numbers[0] is None:
                return self._multiply(args[0], 1 / self._builder.noted(numbers[1]))
            return self._held(expression, args, numbers, numbers[0] / numbers[1])
        if isinstance(expression, PowExpression):
            if (degree := numbers[1]) is not None and degree.denominator == 1 and 0 <= degree <= MAX_DEGREE:
                return self._power(args[0], int(degree))
            if None in numbers:
                args = [arg if number is None else number for arg, number in zip(args, numbers, strict=True)]
        if None not in numbers:
            return self._held(expression, args, numbers, _constant(expression))
        return function(self._builder, expression, list(map(self._as_node, args)))

    def _held(self, expression: Any, args: list[Value], numbers: list[Any], number: Fraction) -> Value:
        """A function of fixed variables, as its tangent there: exact, and as sensitive to their rounding."""
        held = [k for k, arg in enumerate(args) if isinstance(arg, int)]
        if not held or expression.getname() in ("floor", "ceil"):
            return number
        zeros = [self._builder.sum([int(args[k])], [1], -numbers[k]) for k in held]
        node = self._builder.sum(zeros, [_slope(expression, numbers, k) for k in held], number)
        self._numbers[node] = number
        return node

    def _as_node(self, translated: Value) -> int:
        return self._builder.constant(translated) if isinstance(translated, Fraction) else translated

    def _number(self, translated: Value) -> Fraction | None:
        return translated if isinstance(translated, Fraction) else self._numbers.get(translated)

    def _power(self, base: Value, degree: int) -> Value:
        if isinstance(base, Fraction):
            return base**degree
        node = int(self._builder.power(base, degree))
        if base in self._numbers:
            self._numbers[node] = self._numbers[base] ** degree
        return node

    def _multiply(self, left: Value, right: Value) -> Value:
        if isinstance(right, Fraction):
            left, right = right, left
        if isinstance(right, Fraction):
            return left * right
        builder = self._builder
        node = builder.sum([right], [left]) if isinstance(left, Fraction) else builder.product([left, right])
        if right in self._numbers and (factor := self._number(left)) is not None:
            self._numbers[node] = factor * self._numbers[right]
        return node


def interval(lower: Any, upper: Any) -> tuple[Number, Number]:
    """Pyomo's pair of evaluated bounds, in which None means that there is none."""
    return -math.inf if lower is None else _exact(lower), math.inf if upper is None else _exact(upper)


def _exact(number: Any) -> Number:
    """NumPy's integers would wrap around when negated, and `float` would round them and long doubles."""
    if type(number) in (int, float):
        return number
    if isinstance(number, Rational):
        return as_given(Fraction(int(number.numerator), int(number.denominator)), number)
    return Fraction(*number.as_integer_ratio()) if hasattr(number, "as_integer_ratio") else float(number)


def _double(leaf: Any) -> float | None:
    """The value of a number or a Param, if a double holds it exactly."""
    number = leaf(exception=False) if isinstance(leaf, ParamData) else leaf
    fits = isinstance(number, float) or (type(number) is int and abs(number) < 2**53)
    return float(number) if fits else None


def _slope(expression: Any, numbers: list[Fraction], k: int) -> float:
    """Roughly, in argument k. It is zero where the function ends."""
    at = [nearest(number) for number in numbers]
    beside = [x * (1 - _STEP) if j == k else x for j, x in enumerate(at)]
    try:
        slope = float(expression._apply_operation(at) - expression._apply_operation(beside)) / (at[k] * _STEP)
    except (ArithmeticError, TypeError, ValueError):
        return 0.0
    return slope if math.isfinite(slope) else 0.0


def _constant(expression: Any) -> Fraction:
    try:
        number = value(expression, exception=False)
    except (ArithmeticError, ValueError) as error:
        raise refusal(expression, f"it cannot be evaluated ({error})") from None
    if number is None:
        raise refusal(expression, "it has no value")
    if isinstance(number, complex | str) or not abs(number) < math.inf:
        raise refusal(expression, f"its value, {number!r}, is not a finite real number")
    return exact if isinstance(exact := _exact(number), Fraction) else Fraction(exact)
