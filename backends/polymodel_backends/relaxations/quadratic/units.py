"""The prover works on a normalised form. This carries its bounds to the problem's scale, and targets back."""

import math
from fractions import Fraction

from polymodel._numerics.exact import round_down, round_up
from polymodel_backends._quadratic import Quadratic
from polymodel_backends.relaxations.integrality import find_lattice


class Normalised:
    def __init__(self, original: Quadratic) -> None:
        self.form, exponent = original.normalised()
        self.resolution = 1e-10 * self.form.mass  # splitting cannot close a smaller gap
        self._unit = Fraction(2) ** exponent
        self._constant = Fraction(original.constant) - Fraction(original.error)
        self._lattice = find_lattice(self.form)

    def problem_bound(self, bound: float) -> float:
        """The bound on the problem that follows from one on the form."""
        if not math.isfinite(bound):
            return -math.inf
        raised = Fraction(bound) if self._lattice is None else self._lattice.raised(bound)
        return round_down(self._constant + self._unit * raised)

    def form_value(self, value: float) -> float:
        """The bound on the form that gives `value` for the problem, without help from the lattice."""
        limit = Fraction(2 * self.form.mass + 1)
        if not math.isfinite(value):
            return float(limit)
        return round_up(max(-limit, min(limit, (Fraction(value) - self._constant) / self._unit)))

    def sufficient(self, bound: float) -> float:
        """A bound on the form that is as good as this one."""
        return bound if self._lattice is None else self._lattice.sufficient(bound)
