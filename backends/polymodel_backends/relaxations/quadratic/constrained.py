"""The quadratic prover for binaries under linear rows, as in partitioning, assignment and ordering."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from polymodel._numerics.ragged import Floats
from polymodel_backends._quadratic import Descent
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic.bands import bands_of
from polymodel_backends.relaxations.quadratic.branching import QuadraticRelaxation, Subproblem
from polymodel_backends.relaxations.quadratic.graph import Part
from polymodel_backends.relaxations.quadratic.prover import QuadraticProver
from polymodel_backends.relaxations.quadratic.reading import read_spins
from polymodel_backends.relaxations.quadratic.root import root_node
from polymodel_backends.relaxations.quadratic.rows import NO_ROWS, SpinRows, spin_rows, with_symmetry_broken
from polymodel_backends.relaxations.quadratic.tabu import TabuSearch
from polymodel_backends.relaxations.quadratic.units import Normalised
from polymodel_backends.relaxations.quadratic.zoom import Region
from polymodel_backends.relaxations.symmetry import find_symmetry
from polymodel_backends.tree import Nodes, Tree

_FIXING_SECONDS = 5e-4  # work units to substitute one spin
_READING_SECONDS = 2e-5  # work units to convert one row


def under_rows(node: Subproblem, rows: SpinRows) -> Generator[float, None, Subproblem | None]:
    """Fix what the rows force, which changes the node's description and none of its feasible points."""
    node = node.opened()
    fixed = rows.propagated(node.frame.centre)
    if fixed is None:
        return None
    for variable in np.flatnonzero(fixed != node.frame.centre):
        vertex, end = 1 + int(np.searchsorted(node.frame.free, variable)), float(fixed[variable] > 0)
        node = replace(node, part=Part(vertex, end, end, 1.0)).opened()
        yield _FIXING_SECONDS
    return replace(node, bands=bands_of(rows, fixed, node.bands))


@dataclass
class ConstrainedRelaxation(QuadraticRelaxation):
    rows: SpinRows = NO_ROWS

    def __post_init__(self) -> None:
        self._tabu = TabuSearch(self.descent.form, self.rows)

    def examine(self, nodes: Nodes, tree: Tree) -> Generator[float, None, list[Subproblem]]:
        if (node := (yield from under_rows(nodes[0], self.rows))) is None:
            return []
        nodes[0] = node
        return (yield from super().examine(nodes, tree))

    def _improved(self, starts: list[np.ndarray], clock: WorkClock) -> list[np.ndarray]:
        clock.spend(len(starts) * self._tabu.seconds)
        return [u for start in starts if (u := self._tabu(start, self.rng)) is not None]


class ConstrainedQuadraticProver(QuadraticProver):
    def _search(self) -> Iterator[float]:
        if (model := read_spins(self._problem)) is None:
            return
        run, normalised = self._run, Normalised(model[0])
        orderings = (yield from find_symmetry(self._problem)).orderings
        rows = with_symmetry_broken(spin_rows(model[1]), orderings, self._problem.n_variables)
        self._region, rng = Region(self._problem, normalised, math.inf), np.random.default_rng(run.seed)
        root = root_node(normalised.form, self._memory / 2**20, rng, self._clock, rows)
        yield _READING_SECONDS * self._problem.n_constraints
        relaxation = ConstrainedRelaxation(
            Descent(normalised.form), normalised.resolution, True, rng, run.seed, run.stop, rows=rows
        )
        yield from self._exhaust(relaxation, root)

    def _offer(self, u: Floats) -> None:
        run = self._run
        run.offer(self._problem.from_unit(u), "relaxation")
        # The rows here are a little wide, so only a point that the run has taken may set the target.
        if run.best is not None:
            self._found = self._region.normalised.form.value(self._problem.to_unit(run.best))
            self._seen = run.value

    def _report(self) -> None:
        super()._report()
        # No corner's value is above the mass.
        if self.tree is not None and self.tree.bound > 1.5 * self._region.normalised.form.mass + 0.5:
            self._run.prove(math.inf)
