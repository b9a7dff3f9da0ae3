"""The reformulations of a lifting, in the order in which they run. To add one, write it and give it a row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from polymodel_backends._parts import Part, Without, switched_on
from polymodel_backends._statistics import Statistics, Stopwatch
from polymodel_backends.relaxations.factorable.aliases import substitute_aliases
from polymodel_backends.relaxations.factorable.cancelling import add_cancelling_sums
from polymodel_backends.relaxations.factorable.definitions import eliminate_defined
from polymodel_backends.relaxations.factorable.epigraphs import add_epigraphs
from polymodel_backends.relaxations.factorable.hyperbolas import rewrite_hyperbolas
from polymodel_backends.relaxations.factorable.lifting import Lifting
from polymodel_backends.relaxations.factorable.squares import rewrite_squares


@dataclass(frozen=True)
class Reformulation(Part):
    """`apply` yields work units. It replaces forms, never changes them, and gives each new one its reason.

    No feasible point may be lost, or have its value raised.
    """

    apply: Callable[[Lifting], Iterator[float]]


REFORMULATIONS = [
    Reformulation("reformulations", "hidden cones", rewrite_hyperbolas),
    Reformulation("reformulations", "epigraphs", add_epigraphs),
    Reformulation("reformulations", "defined variables", eliminate_defined),
    Reformulation("reformulations", "aliases", substitute_aliases),
    Reformulation("reformulations", "sums of squares", rewrite_squares),
    Reformulation("reformulations", "cancelling sums", add_cancelling_sums),
]


def reformulate(lifting: Lifting, without: Without, statistics: Statistics) -> Iterator[float]:
    """Each new form counts as a success."""
    for row in switched_on(REFORMULATIONS, without):
        watch, old = Stopwatch(), {id(form): form for form in lifting.forms}
        yield from watch.timing(row.apply(lifting))
        row.count(statistics, watch.seconds, sum(id(form) not in old for form in lifting.forms))
