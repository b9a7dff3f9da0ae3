"""Read an expression, which an .nl file holds in prefix order. There is no recursion, so no depth limit."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any

from polymodel._errors import ModelError
from polymodel._frontends.files.nl import opcodes
from polymodel._frontends.files.nl.arithmetic import (
    Arithmetic,
    Term,
    Terms,
    add,
    is_short,
    number_of,
    of_node,
)
from polymodel._frontends.files.nl.conditions import COUNTED, Conditions, Value
from polymodel._frontends.files.nl.records import Records

_NUMBER_LAYOUTS = {"n": "d", "l": "i", "s": "h"}
# round and trunc keep at most so many decimal places, or drop as many.
_MOST_PLACES = 300


class Expressions:
    def __init__(self, records: Records, arithmetic: Arithmetic, variables: list[int]) -> None:
        # The node of each variable, and of each defined variable so far.
        self.nodes = dict(enumerate(variables))
        self.used: set[int] = set()  # by the last expression
        self._records = records
        self._arithmetic = arithmetic
        self._builder = arithmetic.builder
        self._conditions = Conditions(arithmetic)
        self._rules: dict[int, tuple[int, Callable[..., Terms]]] = {
            opcodes.PLUS: (2, add),
            opcodes.MINUS: (2, self._subtract),
            opcodes.TIMES: (2, arithmetic.multiply),
            opcodes.DIVIDE: (2, self._divide),
            opcodes.POWER: (2, self._power),
            opcodes.CONSTANT_EXPONENT: (2, self._power),
            opcodes.CONSTANT_BASE: (2, self._power),
            opcodes.SQUARE: (1, lambda base: self._power(base, [Term(2.0)])),
            opcodes.SIGNPOW: (2, self._signpow),
            opcodes.ATAN2: (
                2,
                lambda y, x: of_node(self._builder.atan2(arithmetic.node(y), arithmetic.node(x))),
            ),
            opcodes.MOD: (
                2,
                lambda a, b: of_node(self._builder.fmod(arithmetic.node(a), arithmetic.node(b))),
            ),
            opcodes.DIV: (2, lambda a, b: self._apply("trunc", self._divide(a, b))),
            opcodes.ROUND: (2, partial(self._to_places, "rint")),
            opcodes.TRUNC: (2, partial(self._to_places, "trunc")),
            opcodes.NEGATE: (1, arithmetic.negate),
            opcodes.SUM: (COUNTED, lambda *operands: reduce(add, operands)),
            opcodes.LESS: (2, lambda a, b: self._apply("pos", self._subtract(a, b))),
            opcodes.MIN: (COUNTED, partial(self._extreme, self._builder.minimum)),
            opcodes.MAX: (COUNTED, partial(self._extreme, self._builder.maximum)),
            **{code: (1, partial(self._apply, name)) for name, code in opcodes.FUNCTIONS.items()},
        }

    def read(self) -> Terms:
        return self._located(self._conditions.terms, self._read())

    def read_condition(self) -> int:
        """A node that is at most zero where the next expression holds."""
        return self._builder.logic.shortfall(self._located(self._conditions.truth, self._read()))

    def _read(self) -> Value:
        waiting: list[tuple[int, Callable[..., Value], bool, list[Value]]] = []
        self.used = set()
        while True:
            key = self._records.key()
            if key == "o":
                waiting.append((*self._operator(), []))
                continue
            value: Value = self._leaf(key)
            while waiting:
                count, rule, takes_conditions, operands = waiting[-1]
                operands.append(value if takes_conditions else self._conditions.terms(value))
                if len(operands) < count:
                    break
                waiting.pop()
                value = self._located(rule, *operands)
            else:
                return value

    def read_node(self, linear: Terms) -> int:
        """The next expression, plus these terms."""
        return self._located(self._arithmetic.node, add(self.read(), linear))

    def variable(self, index: int) -> int:
        if index not in self.nodes:
            raise self._records.error(f"variable {index} is neither declared nor defined yet")
        return self.nodes[index]

    def _located(self, rule: Callable[..., Any], *operands: Value) -> Any:
        try:
            return rule(*operands)
        except ModelError as error:
            raise self._records.error(str(error).removesuffix(".")) from None

    def _leaf(self, key: str) -> Terms:
        records = self._records
        if key == "v":
            (index,) = records.fields("i")
            self.used.add(index)
            return of_node(self.variable(index))
        if key not in _NUMBER_LAYOUTS:
            raise records.unexpected(key, "an operator, a number or a variable")
        return [Term(records.finite(*records.fields(_NUMBER_LAYOUTS[key])))]

    def _operator(self) -> tuple[int, Callable[..., Value], bool]:
        records = self._records
        (code,) = records.fields("i")
        if (known := self._rules.get(code) or self._conditions.rules.get(code)) is None:
            name = opcodes.REFUSED.get(code, "an unknown operator")
            raise records.error(f"{name} (o{code}) is not supported. Write it with floor or if-then-else")
        count, rule = known
        if count == COUNTED and (count := records.record("i")[0]) < 1:
            raise records.error(f"an operator cannot have {count} operands")
        return count, rule, code not in self._rules

    def _subtract(self, left: Terms, right: Terms) -> Terms:
        return add(left, self._arithmetic.negate(right))

    def _divide(self, top: Terms, bottom: Terms) -> Terms:
        return self._arithmetic.multiply(top, self._power(bottom, [Term(-1.0)]))

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        node, number, degree = self._arithmetic.node, number_of(base), number_of(exponent)
        if degree is None:
            return of_node(self._builder.pow(node(base), node(exponent)))
        if number and degree == int(degree) and is_short(number, abs(int(degree))):
            return [Term(Fraction(number) ** int(degree))]
        return of_node(self._builder.real_power(node(base), degree))

    def _to_places(self, rounding: str, x: Terms, places: Terms) -> Terms:
        if (count := number_of(places)) is None or count != int(count) or abs(int(count)) > _MOST_PLACES:
            raise ModelError(f"round and trunc take a constant whole number of places, up to {_MOST_PLACES}")
        scale, multiply = Fraction(10) ** int(count), self._arithmetic.multiply
        return multiply(self._apply(rounding, multiply(x, [Term(scale)])), [Term(1 / scale)])

    def _signpow(self, base: Terms, exponent: Terms) -> Terms:
        if (degree := self._builder.constant_value(self._arithmetic.node(exponent))) is None:
            raise ModelError("signpow takes a constant exponent. Write x * abs(x)^(y - 1) for signpow(x, y)")
        return of_node(self._builder.odd_power(self._arithmetic.node(base), degree))

    def _apply(self, name: str, argument: Terms) -> Terms:
        return of_node(self._builder.apply(name, self._arithmetic.node(argument)))

    def _extreme(self, build: Callable[[list[int]], int], *operands: Terms) -> Terms:
        return of_node(build([self._arithmetic.node(operand) for operand in operands]))
