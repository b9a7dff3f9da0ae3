"""SymPy's conditions, and `Piecewise`, as steps of the walk. A condition's translation is a `Truth`."""

from typing import TYPE_CHECKING, Any

import sympy
from sympy.logic.boolalg import BooleanAtom, BooleanFunction, Xnor

from polymodel._errors import ModelError
from polymodel._frontends.numbers import as_expression
from polymodel._frontends.walk import Step, each
from polymodel._graph.logic import Truth
from polymodel._model.text import brief

if TYPE_CHECKING:
    from polymodel._frontends.translate import Translator

Condition = sympy.Rel | BooleanFunction | BooleanAtom | sympy.Contains

_CONNECTIVES = {
    sympy.And: lambda logic, parts: logic.all(parts),
    sympy.Or: lambda logic, parts: logic.any(parts),
    sympy.Not: lambda _, parts: ~parts[0],
    sympy.Nand: lambda logic, parts: ~logic.all(parts),
    sympy.Nor: lambda logic, parts: ~logic.any(parts),
    sympy.Implies: lambda logic, parts: logic.implies(*parts),
    sympy.Xor: lambda logic, parts: logic.odd(parts),
    Xnor: lambda logic, parts: ~logic.odd(parts),
    sympy.Equivalent: lambda logic, parts: logic.alike(parts),
    sympy.ITE: lambda logic, parts: logic.either(*parts),
}


def condition(translator: "Translator", thing: Any) -> Step:
    logic = translator.builder.logic
    if isinstance(thing, BooleanAtom):
        return logic.constant(bool(thing))
    if isinstance(thing, sympy.Rel):
        return (yield from _comparison(translator, thing))
    if isinstance(thing, sympy.Contains) and hasattr(members := thing.args[1], "as_relational"):
        # The formula for a set of integers holds floor and Mod.
        return (yield _checked(members.as_relational(thing.args[0])))
    if type(thing) not in _CONNECTIVES:
        raise ModelError(f"{brief(thing)} is not supported. Write it with comparisons, And, Or and Not.")
    return _CONNECTIVES[type(thing)](logic, (yield from each(map(_checked, thing.args))))


def piecewise(translator: "Translator", thing: Any) -> Step:
    branches: list[tuple[Truth, int | None]] = []
    for value, where in (pair.args for pair in thing.args):
        truth = yield _checked(where)
        if value is sympy.nan or value is sympy.zoo:
            branches.append((truth, None))
        else:
            branches.append((truth, translator.scaled((yield as_expression(value, "A piece")))))
    return translator.builder.logic.choose(branches)


def _comparison(translator: "Translator", relation: Any) -> Step:
    builder, infinities = translator.builder, (sympy.oo, -sympy.oo)
    sides = [
        side if side in infinities else as_expression(side, "A side of a condition") for side in relation.args
    ]
    finite = [translator.scaled(part) for part in (yield from each(s for s in sides if s not in infinities))]
    if len(finite) == 2:
        return builder.logic.compare(translator.minus(*finite), relation.rel_op)
    # An infinite side decides it wherever the other has a value.
    left, right = (int(sympy.sign(side)) if side in infinities else 0 for side in sides)
    kept = [node for node in finite if builder.partial(node)]
    return builder.logic.compare(builder.sum(kept, [0] * len(kept), left - right), relation.rel_op)


def _checked(thing: Any) -> Any:
    if not isinstance(thing, Condition):
        raise ModelError(
            f"{brief(thing)} is not a condition. Compare it with something: for a binary b, write Eq(b, 1)."
        )
    return thing
