"""The LP's model of what a proof has to refute."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from polymodel._graph.tape import INVERSE_POWER
from polymodel._numerics.exact import round_up
from polymodel._numerics.ragged import Floats
from polymodel._proof.proof import BoundProof
from polymodel.checker import Checker
from polymodel_backends._parts import Without
from polymodel_backends.certifying.cuts.conditioning import (
    enlarge_rows,
    enlarge_variables,
    substitute_epigraph_variables,
)
from polymodel_backends.certifying.cuts.lifting import ProofLifting
from polymodel_backends.certifying.cuts.remainders import Terms
from polymodel_backends.relaxations.factorable.model import Model, Range, exact_rows, in_doubles
from polymodel_backends.relaxations.factorable.propagation import new_box, propagate, wake_all
from polymodel_backends.relaxations.factorable.reformulations import reformulate

_UNWRITTEN = ("cancelling sums", "epigraphs")


@dataclass(frozen=True)
class Lifted:
    lifting: ProofLifting
    ranges: list[Range]  # the model's rows, exactly
    model: Model
    first_steps: list[list[Any]]  # with which a proof must begin
    factor: float  # by which the objective has been multiplied


def lift(begin: Callable[[], BoundProof], without: Without) -> Generator[float, None, Lifted | None]:
    """`begin` makes a new proof. Yields work units. None if a coefficient does not fit into doubles."""
    quotients: dict[int, Terms] = {}
    while True:
        proof = begin()
        for combination in quotients.values():
            proof.combine(combination, None)
        goal = None if proof.bound is None else int(proof.beaten[1:])
        lifting = ProofLifting(proof.checker, goal, quotients, enlarge_variables(proof))
        yield from lifting.read()
        substitute_epigraph_variables(proof, lifting)
        factor = enlarge_rows(proof, lifting)
        lifting.open = [False] * len(lifting.open)
        yield from reformulate(lifting, (*without, *_UNWRITTEN), {})
        if (rough := in_doubles(lifting, (yield from exact_rows(lifting, merge=False)))) is None:
            return None
        lower, upper = _propagated(rough, round_up(lifting.limit))
        terms = rough.terms
        poles = (terms.op == INVERSE_POWER) & (terms.degree == 1) & (lower * upper < 0)[terms.first]
        inverses = {lifting.node[j] for j in terms.result[poles].tolist()}
        if quotients or not (quotients := _quotients(proof.checker, inverses)):
            break
    lifting.open = np.isinf(upper - lower).tolist()
    ranges = yield from exact_rows(lifting, merge=False)
    model = in_doubles(lifting, ranges)
    return None if model is None else Lifted(lifting, ranges, model, proof.steps, factor)


def _propagated(model: Model, limit: float) -> tuple[Floats, Floats]:
    box = new_box(model, model.lower.copy(), model.upper.copy())
    model.rows.upper[0] = limit - model.constant if limit < math.inf else limit
    wake_all(box)
    propagate(box, model.rows, model.terms)
    return box.lower, box.upper


def _quotients(checker: Checker, inverses: set[int]) -> dict[int, Terms]:
    """By node w = p / q, the terms of w q = p. Where q may change its sign, 1 / q has no estimators."""
    found = {}
    for k, node in enumerate(checker.nodes if inverses else ()):
        if node.body is not None and len(node.body.terms) == 1:
            ((m, c),) = node.body.terms.items()
            if len(m) > 1 and len(own := [v for v in m if v in inverses]) == 1:
                weight, rest = Fraction(c, node.body.denominator), [v for v in m if v != own[0]]
                found[k] = [[1, f"d{k}", checker.nodes[own[0]].argument], [weight, f"d{own[0]}", *rest]]
    return found
