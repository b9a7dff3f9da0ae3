"""From guesses in the presolved variables to a proof on the user's model."""

from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from polymodel._graph.asymptotics import Asymptotics
from polymodel._graph.germs import Germ, constant, is_exact
from polymodel._graph.linear_forms import LinearForms
from polymodel._numerics.ragged import Floats
from polymodel._presolve.jumps.closure import Closure
from polymodel._presolve.presolved import Presolved
from polymodel._solve.unbounded.guesses import Guesses
from polymodel._solve.unbounded.proof import START_BITS, Definitions, Proof, inner_bounds, prove
from polymodel._solve.unbounded.repair import Repair

# One attempt checks curves with this many edges in all, though at least and at most so many curves.
_EDGES, _FEWEST, _MOST = 10_000, 2, 30
_MOST_DEFINITIONS = 10


class CurveSearch:
    def __init__(self, presolved: Presolved) -> None:
        self._presolved, self._model, self._guesses = presolved, presolved.model, Guesses(presolved)

    @np.errstate(all="ignore")
    def near(self, x: Floats) -> Proof | None:
        count = min(max(_EDGES // (1 + len(self._model.graph.tape.child)), _FEWEST), _MOST)
        proofs = (self._proof(self._repair(curve)) for curve in islice(self._guesses.near(x), count))
        return next(filter(None, proofs), None)

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self._presolved)

    def _proof(self, curve: list[Germ]) -> Proof | None:
        draft = self._presolved.draft
        ends = zip(*inner_bounds(draft.lower, draft.upper), strict=True)
        whole = [constant(min(max(Fraction(0), low), high)) for low, high in ends]
        for j, germ in zip(self._presolved.free.tolist(), curve, strict=True):
            whole[j] = germ
        restored = [
            dict(zip(inverse.rows.tolist(), inverse.variables.tolist(), strict=True))
            for inverse in reversed(draft.inverses)
        ]
        # A curve in a closure may run along the wrong side of a jump, so the written model checks it.
        model = self._model.written if isinstance(self._model, Closure) else self._model
        rounds = [
            {row: j for row, j in each.items() if row < len(model.equality) and j < len(model.symbols)}
            for each in (*self._definitions(curve), *restored)
        ]
        return prove(model, whole[: len(model.symbols)], rounds)

    def _definitions(self, curve: list[Germ]) -> list[Definitions]:
        """An equality whose functions leave it inexact is solved for one of its linear variables."""
        presolved, forms = self._presolved, LinearForms(self._presolved.graph)
        if presolved.graph.polynomial and not presolved.graph.irrational:
            return []
        draft, bodies = presolved.draft, Asymptotics(presolved.graph, curve, START_BITS[-1]).roots[1:]
        rounds: list[Definitions] = []
        for row in np.flatnonzero(draft.equality).tolist():
            if not is_exact(bodies[row]) and len(rounds) < _MOST_DEFINITIONS:
                form = forms(int(presolved.graph.tape.roots[1 + row]))
                linear = {j for j in form if j < len(curve)} - forms.nonlinear_variables([form])
                if linear:
                    widest = max(sorted(linear), key=lambda j: presolved.compiled.open_variables[j])
                    rounds.append({int(draft.origin[row]): int(presolved.free[widest])})
        return rounds
