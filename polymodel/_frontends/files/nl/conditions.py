"""The operators that take or give conditions. A number stands for the condition that it is not zero."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

from polymodel._frontends.files.nl import opcodes
from polymodel._frontends.files.nl.arithmetic import Arithmetic, Terms, add, of_node
from polymodel._graph.logic import Truth

Value = Terms | Truth
COUNTED = 0  # the number of operands follows the opcode


class Conditions:
    """`rules` has by opcode the number of operands, and the rule."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic, self._builder = arithmetic, arithmetic.builder
        logic = self._logic = arithmetic.builder.logic
        self.rules: dict[int, tuple[int, Callable[..., Value]]] = {
            opcodes.OR: (2, partial(self._joined, logic.any)),
            opcodes.AND: (2, partial(self._joined, logic.all)),
            opcodes.IFF: (2, partial(self._joined, logic.alike)),
            opcodes.EXISTS: (COUNTED, partial(self._joined, logic.any)),
            opcodes.FOR_ALL: (COUNTED, partial(self._joined, logic.all)),
            opcodes.NOT: (1, lambda a: ~self.truth(a)),
            opcodes.IMPLIES: (3, self._implies),
            opcodes.IF: (3, self._choice),
            opcodes.COUNT: (COUNTED, self._count),
            opcodes.NUMBER_OF: (COUNTED, self._number_of),
            opcodes.ALL_DIFFERENT: (COUNTED, self._all_different),
            opcodes.SOME_SAME: (COUNTED, lambda *operands: ~self._all_different(*operands)),
            **{code: (2, partial(self._compare, sign)) for code, sign in opcodes.COMPARISONS.items()},
        }

    def truth(self, value: Value) -> Truth:
        return value if isinstance(value, Truth) else self._logic.compare(self._node(value), "!=")

    def terms(self, value: Value) -> Terms:
        return of_node(self._logic.number(value)) if isinstance(value, Truth) else value

    def _node(self, value: Value) -> int:
        return self._arithmetic.node(self.terms(value))

    def _joined(self, connective: Callable[[Any], Truth], *operands: Value) -> Truth:
        return connective(list(map(self.truth, operands)))

    def _compare(self, relation: str, left: Value, right: Value) -> Truth:
        difference = add(self.terms(left), self._arithmetic.negate(self.terms(right)))
        return self._logic.compare(self._node(difference), relation)

    def _implies(self, *operands: Value) -> Truth:
        """a ==> b else c."""
        logic, (condition, then, otherwise) = self._logic, map(self.truth, operands)
        return logic.all([logic.implies(condition, then), logic.implies(~condition, otherwise)])

    def _choice(self, condition: Value, then: Value, otherwise: Value) -> Terms:
        truths = self.truth(condition), self._logic.constant(True)
        return of_node(self._logic.choose(zip(truths, map(self._node, (then, otherwise)), strict=True)))

    def _count(self, *operands: Value) -> Terms:
        return of_node(self._builder.sum([self._logic.number(self.truth(each)) for each in operands]))

    def _number_of(self, *operands: Value) -> Terms:
        first, *others = map(self._node, operands)
        return self._count(*(self._compare("==", of_node(first), of_node(other)) for other in others))

    def _all_different(self, *operands: Value) -> Truth:
        pairs = itertools.combinations(map(self._node, operands), 2)
        return self._logic.all([self._compare("!=", of_node(a), of_node(b)) for a, b in pairs])
