"""Where an indicator, which is infinite unless its constraints hold, just imposes them."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Inequality, NonNeg, NonPos

from polymodel._plugins import refusal

# A part of the problem, with 1 if the problem wants it small, -1 if large, and 0 if that is not known.
Place = tuple[Any, int]
_SENSES = {cp.Minimize: (1,), cp.Maximize: (-1,), Inequality: (1, -1), NonPos: (1,), NonNeg: (-1,)}


def check_indicators(source: cp.Problem) -> None:
    """Elsewhere, as in minimum(indicator(...), 1), a point that breaks the constraints may be the best."""
    waiting: list[Place] = [(part, 0) for part in (source.objective, *source.constraints)]
    seen = set()
    while waiting:
        part, sense = waiting.pop()
        if (id(part), sense) in seen:
            continue
        seen.add((id(part), sense))
        if isinstance(part, cp.transforms.indicator) and sense != 1:
            raise refusal(
                part,
                "an indicator must stand where CVXPY's rules allow a convex term, as in a sum that is "
                "minimised. Add its constraints to the problem's own, or choose with a boolean variable",
            )
        waiting += _arguments(part, sense)


def _arguments(part: Any, sense: int) -> Iterator[Place]:
    """By the rules of composition. They carry an infinite argument to the side that the problem shuns."""
    if not isinstance(part, Atom):
        yield from zip(part.args, _SENSES.get(type(part), (0,) * len(part.args)), strict=True)
        return
    if not (part.is_atom_convex() if sense > 0 else part.is_atom_concave()):
        sense = 0
    if type(part).__module__ == cp.perspective.__module__:
        yield part.f, sense
    for k, argument in enumerate(part.args):
        yield argument, sense and (sense if part.is_incr(k) else -sense if part.is_decr(k) else 0)
