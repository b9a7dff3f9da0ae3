"""The relaxation. Its columns z are the variables, the constant 1, and the values of nonlinear terms.

Each feasible point of the model has a z in the box at which cost.z + z'Qz is the objective, and at which the
rows lie in their blocks. That holds whether or not the model is convex, which only makes it tight.
"""

from typing import NamedTuple

import numpy as np

from polymodel._numerics.ragged import Floats, Ints
from polymodel_backends.relaxations.conic.inexact import Inexact

# The convex functions f of a block: exp(u), -log(u), u log(u), and for the exponent p either |u|^p if p > 1,
# or on u >= 0 the function -u^p if 0 < p < 1 and u^p if p < 0.
EXPONENTIAL, LOGARITHM, ENTROPY, POWER = range(4)


class Program(NamedTuple):
    """The rows in order: equations, rows >= 0, norms, and the functions' values, arguments and scales."""

    cost: Inexact  # one row
    quadratic: Inexact  # Q, without entries for the constant
    rows: Inexact
    slack: Floats  # by row: how far an equation or an inequality may be missed
    lower: Floats
    upper: Floats
    one: int  # the constant's column, which follows the model's variables
    equations: int
    inequalities: int
    norm_sizes: Ints  # each block's first row is at least the Euclidean norm of its others
    kinds: Ints  # of the functions; a value's row is at least f of its argument's
    exponents: Floats
    # The functions that are perspectives: the value is at least s f(u / s), with s > 0 or in the limit.
    scaled: Ints = np.zeros(0, dtype=np.int64)

    @property
    def linear(self) -> int:
        return self.equations + self.inequalities

    @property
    def heads(self) -> Ints:
        """The first row of each norm."""
        return self.linear + np.cumsum(self.norm_sizes) - self.norm_sizes

    @property
    def values(self) -> slice:
        first = self.linear + int(self.norm_sizes.sum())
        return slice(first, first + len(self.kinds))

    @property
    def arguments(self) -> slice:
        return slice(self.values.stop, self.values.stop + len(self.kinds))

    @property
    def scales(self) -> slice:
        return slice(self.arguments.stop, None)
