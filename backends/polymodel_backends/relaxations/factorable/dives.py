"""LP diving: round one integer after another and solve again, then fix the arguments of the terms that err.

Fixing those makes the LP exact, as in Berthold and Gleixner's Undercover. A dive gives points, never a bound.
"""

import math
from collections.abc import Iterator

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.ragged import Bools, Floats, Ints, owners
from polymodel_backends._parts import Part
from polymodel_backends._statistics import Stopwatch
from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.tree import Tree

DIVING = Part("heuristics", "LP diving")

# Dives get this share of the tree's work while there is no point.
_SHARE_WITHOUT_POINT = 0.6
# With a point they get this share at first,
_MOST_SHARE = 0.2
# half of it after these work units without success,
_PATIENCE = 0.05
# and never less than this.
_LEAST_SHARE = 0.03
# The tree's work units before the first dive.
_DELAY = 0.02
# With so many variables a local descent is dear, so dives begin at once.
_MANY_VARIABLES = 200
# With fewer, no integers and a point, they wait for these work units.
_LATE = 0.3
# A dive ends after these work units, or the tree's so far if that is more;
_LONGEST = 0.3
# after so many steps for each column;
_STEPS_PER_COLUMN = 3
# or after so many dead ends.
_DEAD_ENDS = 3
_DEAD_ENDS_WITHOUT_POINT = 12
# Rounds of cuts in a step.
_ROUNDS = 2
# Work units that the interpreter takes to begin a dive,
_SET_UP = 1.5e-4
# and for each step.
_OVERHEAD = 6e-5
# Work units between pauses.
_PAUSE = 0.005
# Of the fractional integers beyond so many, a step rounds one in so many.
_FEW, _BATCHES = 200, 10
# The weight of chance in choosing the integer to round.
_NOISE = 0.2
# The handicap of rounding down, which decides less.
_DOWNWARD = 0.3
# The rules for the direction of rounding, which the dives take in turn.
_UPWARD, _LOCKS, _GUIDED, _RANDOM = _RULES = range(4)

# A box, and the range to which one of its columns is to be narrowed.
Step = tuple[Floats, int, float, float]


class Dives:
    def __init__(self, lp: FactorableLP, brancher: Brancher, seed: int) -> None:
        self._lp, self._brancher = lp, brancher
        self._random = np.random.default_rng([seed, 0xD17E])
        self._large, self._forked = lp.model.n_variables >= _MANY_VARIABLES, False
        self._calls, self._in_vain, self._due = 0, 0.0, 0.0 if self._large else _DELAY
        rows, model = lp.model.rows, lp.model
        row, rising = owners(rows.start), rows.value > 0
        limits = np.isfinite(rows.lower[row]), np.isfinite(rows.upper[row])
        # By direction and column: how many rows a move that way may violate.
        self._locks = [
            np.bincount(rows.column, np.where(rising, *limits[::k]), model.n_columns) for k in (1, -1)
        ]
        self._integers = model.integer[: model.n_variables].any()

    def branch_off(self, seed: int) -> None:
        """In a fork, whose tree keeps no `span`: one dive, unlike the others', if there is no point yet."""
        self._random, self._calls = np.random.default_rng(seed), seed
        self._due, self._forked = 0.0, True

    def is_due(self, tree: Tree) -> bool:
        if not DIVING.is_on(self._lp.without) or (self._forked and tree.target.cutoff < math.inf):
            return False
        early = self._integers or self._large or tree.target.cutoff == math.inf
        return tree.span >= max(self._due, 0.0 if early else _LATE)

    def dive(self, box: Floats, tree: Tree) -> Iterator[float]:
        """It puts its points into the tree's, and yields work units."""
        watch, spent, cutoff, work = Stopwatch(), _SET_UP, tree.target.cutoff, _SET_UP
        longest = max(_LONGEST, tree.span)
        for step in watch.timing(self._steps(box, tree, _RULES[self._calls % len(_RULES)])):
            spent, work = spent + step, work + step
            if spent > longest:
                break
            if work > _PAUSE or tree.points:
                yield work
                work = 0.0
        yield work
        success, self._calls = tree.target.cutoff < cutoff, self._calls + 1
        self._in_vain = 0.0 if success or cutoff == math.inf else self._in_vain + spent
        share = max(_LEAST_SHARE, _MOST_SHARE / (1 + self._in_vain / _PATIENCE))
        share = _SHARE_WITHOUT_POINT if tree.target.cutoff == math.inf else share
        self._due = tree.span + spent * (1 - share) / share
        DIVING.count(tree.statistics, watch.seconds, success)

    def _steps(self, box: Floats, tree: Tree, rule: int) -> Iterator[float]:
        """A depth-first search. Each box on the stack comes with a column, and a range to narrow that to."""
        lp, stack = self._lp, [_unchanged(box)]
        dead_ends = _DEAD_ENDS if tree.target.cutoff < math.inf else _DEAD_ENDS_WITHOUT_POINT
        tried = np.zeros(lp.model.n_columns, dtype=bool)
        for _ in range(_STEPS_PER_COLUMN * lp.model.n_columns):
            if not stack or dead_ends < 0 or tree.closing:
                return
            lp.follow(tree)
            lp.load_with(*stack.pop())
            yield from lp.solve(_ROUNDS)
            integral, exact = self._brancher.score(strictly=False)
            if not lp.solved:
                dead_ends -= 1
            elif integral:
                if exact or (self._integers and not tried.any()):
                    tree.points.append(lp.point[: lp.model.n_variables].copy())
                if exact or not (fixings := self._fixed(rule, tried)):
                    stack.clear()
                else:
                    stack += fixings
            else:
                stack += self._rounded(rule, tree.target.point)
            if lp.solved:
                lp.retire_rows()
            yield _OVERHEAD + lp.take_work()

    def _fixed(self, rule: int, tried: Bools) -> list[Step]:
        """Fix the argument that scores highest, or go on without it. Before the first, try a whole cover."""
        lp, scores = self._lp, self._brancher.scores * ~tried
        column = int(np.argmax(scores * self._random.uniform(0.5, 1.0, len(scores))))
        if not (scores[column] > 0 and lp.hard.any()):
            return []
        box = lp.box()
        point = np.clip(np.where(lp.model.integer, np.rint(lp.point), lp.point), *box)
        steps = [_unchanged(box), (box, column, float(point[column]), float(point[column]))]
        if not tried.any() and all(lp.fix(j, point[j]) for j in self._cover(rule, box).tolist()):
            steps.append(_unchanged(lp.box()))
        tried[column] = True
        return steps

    def _cover(self, rule: int, box: Floats) -> Ints:
        """An argument of each term that needs branching: of a product the narrower, or the more used."""
        terms, hard = self._lp.model.terms, self._lp.hard
        first, second = terms.first[hard], np.where(terms.op == PRODUCT, terms.second, terms.first)[hard]
        width = box[1] - box[0]
        cost = -np.bincount(np.append(first, second), minlength=len(width)) if rule % 2 else width
        cost = np.where(width == 0, -math.inf, cost)
        return np.unique(np.where(cost[first] <= cost[second], first, second))

    def _rounded(self, rule: int, best: Floats) -> list[Step]:
        """Both sides of a fractional integer, and among very many a whole batch. The last is tried first."""
        lp = self._lp
        columns = np.flatnonzero(self._brancher.scores)
        part, x = self._brancher.scores[columns], lp.point[columns]
        if rule == _UPWARD:
            upward = np.ones(len(columns), dtype=bool)
        elif rule == _GUIDED and len(best):
            upward = best[columns] > x
        elif rule == _LOCKS:
            down, up = (locks[columns] for locks in self._locks)
            upward = np.where(down == up, part > 0.5, up < down)
        else:
            upward = part > self._random.random(len(columns))
        distance = np.where(upward, 1 - part, part) + _NOISE * self._random.random(len(columns))
        k = int(np.argmin(distance + ~upward * _DOWNWARD))
        box, column, floor = lp.box(), int(columns[k]), float(math.floor(x[k]))
        sides = [(box, column, -math.inf, floor), (box, column, floor + 1, math.inf)]
        sides = sides[:: 1 if upward[k] else -1]
        batch = np.argsort(distance + ~upward * _DOWNWARD, kind="stable")[: (len(columns) - _FEW) // _BATCHES]
        ends = zip(columns[batch].tolist(), (np.floor(x[batch]) + upward[batch]).tolist(), strict=True)
        if len(columns) > _FEW + _BATCHES and all(lp.fix(j, end) for j, end in ends):
            sides.append(_unchanged(lp.box()))
        return sides


def _unchanged(box: Floats) -> Step:
    return box, 0, -math.inf, math.inf
