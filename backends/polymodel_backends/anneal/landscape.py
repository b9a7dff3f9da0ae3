"""A problem made ready for sweeping. It holds only arrays, so it is cheap to send to other processes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polymodel.backend import CompiledProblem

from .layout import central_values, lay_out
from .penalties import Rules, rules_for
from .pieces import stack
from .state import WIDTH, State, new_state
from .sweeps import CONTINUOUS, COUNTING, GRID, MEAN_FIELD, PLACE, sweep

_CALL_SECONDS = 2e-5
_CACHED_MOMENTS = 20_000  # beyond about this many, reading a term's factors misses the cache


class Landscape:
    def __init__(self, problem: CompiledProblem, generator: np.random.Generator) -> None:
        pieces = stack(problem)
        self.layout = lay_out(problem, pieces)
        self.n_variables, self.n_parts, self.part = problem.n_variables, pieces.n_parts, pieces.part
        self._central = central_values(problem, pieces)
        self.scale = np.ones(self.n_variables)
        part_scale = self._part_scales(generator)
        self.scale = part_scale[self.part]
        self.rules: Rules | None = None
        if problem.constraints:
            self.rules = rules_for(problem, pieces, self.layout, part_scale)
        self._sweep_seconds = self._nominal_costs()

    def seconds(self, mode: int, sweeps: int = 1) -> float:
        """The counted cost of one call that makes so many sweeps."""
        return _CALL_SECONDS + sweeps * self._sweep_seconds[mode]

    def sweeps_in(self, mode: int, seconds: float) -> int:
        return int(seconds / self._sweep_seconds[mode])

    def random_points(self, generator: np.random.Generator) -> np.ndarray:
        return self.rounded(generator.uniform(-1, 1, (self.n_variables, WIDTH)))

    def rounded(self, points: np.ndarray) -> np.ndarray:
        """points[n, k] with the integer variables moved to their nearest values."""
        step = self.layout.grids.step[:, None]
        snapped = np.rint((points + 1) / np.where(step > 0, step, 1)) * step - 1
        return np.clip(np.where(step > 0, snapped, points), -1, 1)

    def place(self, state: State, points: np.ndarray) -> None:
        """Move the lanes to points[n, WIDTH], building every row's value afresh from zero moments."""
        state.moments[0], state.moments[1:] = 1.0, 0.0
        state.values[:] = self._central[:, None]
        state.target[:] = points
        sweep(self.layout, state, PLACE, self.scale, np.zeros(1), np.zeros((1, WIDTH)))

    def points(self, state: State) -> np.ndarray:
        return state.moments[self.layout.moment_start[:-1] + 1]

    def merits(self, state: State) -> np.ndarray:
        """[parts, WIDTH]: each part's share of the objective, plus the price of its violations."""
        merits = state.values[: self.n_parts].copy()
        if (rules := self.rules) is not None:
            rows = slice(self.n_parts, self.n_parts + len(rules.price))
            violation = np.abs(np.maximum(state.values[rows], self.layout.floor[rows, None]))
            excess = np.maximum(violation - rules.tolerance[:, None], 0)
            np.add.at(merits, rules.row_part, rules.price[:, None] * excess)
        return merits

    def best_of_each_part(self, points: np.ndarray, merits: np.ndarray) -> np.ndarray:
        """One point that takes each part from the column of points[n, k] in which it is best."""
        return points[np.arange(self.n_variables), merits.argmin(axis=1)[self.part]]

    def _part_scales(self, generator: np.random.Generator) -> np.ndarray:
        """The unit of temperature: how much one variable typically changes the objective at a random point."""
        state = new_state(self.layout, generator)
        self.place(state, self.random_points(generator))
        sweep(self.layout, state, GRID, self.scale, np.full(1, 1e300), np.zeros((1, WIDTH)))
        relief = state.relief.mean(axis=1)
        total, felt = np.bincount(self.part, relief), np.bincount(self.part, relief > 0)
        return np.where(felt > 0, total / np.maximum(felt, 1), relief.max() or 1.0)

    def _nominal_costs(self) -> dict[int, float]:
        slots, grids = self.layout.slots, self.layout.grids
        outer_cells = (slots.cell_start[slots.inner_start] - slots.cell_start[slots.start[:-1]]).astype(float)
        outer_slots = (slots.inner_start - slots.start[:-1]).astype(float)
        evaluation = 0.5 * outer_cells + 2.0 * outer_slots
        inner_degree, power = np.diff(slots.cell_start) - 1.0, np.diff(self.layout.outer_start)[slots.row]
        per_factor = 0.5 if self.layout.moment_start[-1] < _CACHED_MOMENTS else 4.0
        place = (
            per_factor * slots.others.size
            + 4.0 * slots.cell_start[-1]
            + 3.0 * np.sum(self.layout.factors.degree + 3.0)
            + 1.5 * np.sum((power * (inner_degree + 1)) ** 2)
            + 10.0 * self.n_variables
        )
        grid = place + (evaluation + 3.0) @ (grids.stop - grids.start)
        continuous = grid + (12 * evaluation + 70.0) @ (grids.gap > 0)
        pairs = 0.0
        if self.rules is not None:
            paired = np.mean(np.diff(self.rules.seat_start) > 0)
            pairs = paired * (2 * place + 4 * evaluation.sum() + 30.0 * self.n_variables) + 5 * len(
                self.rules.unit
            )
        nanoseconds = {
            PLACE: place,
            MEAN_FIELD: 1.5 * grid,
            GRID: grid + pairs,
            CONTINUOUS: continuous + pairs,
            COUNTING: continuous + pairs,
        }
        return {mode: 1e-9 * float(cost) for mode, cost in nanoseconds.items()}


class Window(NamedTuple):
    """Where replicas begin to order, have ordered, and are frozen, in units of the landscape's scale."""

    hot: float
    cold: float
    frozen: float
    stiffness: tuple[float, float] = (
        3e-3,
        30.0,
    )  # of the penalties in the first and last lane, in their units


@dataclass
class Level:
    """The problem on its whole box, or on a smaller one."""

    problem: CompiledProblem
    landscape: Landscape
    window: Window | None = None
