"""What an engine has gained for its work."""

import math
from bisect import bisect_right

from polymodel_backends.portfolio.settings import SETTINGS


class Earnings:
    """It is not judged until it has worked for its `startup`."""

    def __init__(self, startup: float = 0.0) -> None:
        self.work, self._startup = 0.0, startup
        self._improved_at = 0.0  # its work when it last found a better point
        self._bounds = [(0.0, -math.inf)]  # its work after each turn, and its own bound by then
        self._inherited = -math.inf  # what others had proven when it had its first bound

    def note(self, seconds: float, improved: bool, bound: float, known: float) -> None:
        """A turn: whether it improved the point, the engine's own bound after it, and the run's before."""
        self.work += seconds
        self._improved_at = self.work if improved else self._improved_at
        if (before := self._bounds[-1][1]) == -math.inf:
            self._inherited = known
        self._bounds.append((self.work, max(before, bound)))

    def wake(self) -> None:
        """As if it had just improved the point."""
        self._improved_at = self.work

    def bound_after(self, work: float) -> float:
        return self._bounds[bisect_right(self._bounds, (work, math.inf)) - 1][1]

    @property
    def idle(self) -> bool:
        return self.work > max(self._startup, SETTINGS.idle_after * self._improved_at)

    def merit(self, value: float, best_bound: float) -> float:
        """From 0 to 1: how much of the way to a clearly better bound the latter half of its work went.

        Gaps tend to shrink by a factor with each doubling of work, so the way is measured in their logarithm.
        """
        gap, earlier = (value - self.bound_after(share * self.work) for share in (1.0, 0.5))
        if self.work <= self._startup or not 0 < value - best_bound <= gap < math.inf:
            return 1.0
        pace = math.log(earlier / gap if earlier < math.inf else 2.0)  # a first bound counts as a halving
        return min(1.0, pace / math.log(gap / (value - best_bound) / (1 - SETTINGS.good_pace)))

    def is_flat(self, value: float) -> bool:
        """Whether the latter half of its work has left a finite gap as it was."""
        earlier, bound = self.bound_after(self.work / 2), self.bound_after(self.work)
        return value - bound < math.inf and not _has_risen(earlier, bound, value)

    def rank(self, work: float, value: float) -> tuple[float, float]:
        """Its place in a race after this work. A tie goes to the longer runner: half a tree is no proof."""
        bound = self.bound_after(work)
        return bound if _has_risen(self._inherited, bound, value) else -math.inf, self.work


def _has_risen(earlier: float, bound: float, value: float) -> bool:
    """By more than rounding."""
    gap = value - bound
    return bound > earlier + (SETTINGS.flat_share * abs(gap) if gap < math.inf else 0.0)
