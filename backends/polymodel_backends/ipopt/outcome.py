"""What the two ways of running IPOPT have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polymodel import StopReason
from polymodel_backends._background import Stop


class Outcome(NamedTuple):
    point: np.ndarray
    status: str  # in IPOPT's words
    reason: StopReason


LocalSolver = Callable[[np.ndarray, Stop], Outcome]  # from a start
