"""A model with jumps in the terms of a certificate, which has integer variables and strict constraints.

Unlike a closure this is the very same model, and it rests on no derived bound.
"""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from polymodel._graph.accurate import root_values
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.tape import STEP
from polymodel._model.model import Model
from polymodel._model.text import name_of
from polymodel._numerics.ragged import Floats
from polymodel._proof.statement import Statement, statement


class Lifted(NamedTuple):
    """For each jump `model` has a further variable and two further rows, of which the second is strict."""

    written: Model
    model: Model

    def statement(self) -> Statement:
        about = statement(self.model)
        for row in about.model["constraints"][len(self.written.equality) + 1 :: 2]:
            row[2] = "<"
        return about

    def extended(self, x: Floats) -> Floats:
        """A point of the written model, with the values of its jumps."""
        graph = self.written.graph
        if not len(graph.jumps):
            return x
        return np.append(x, root_values(replace(graph, tape=graph.tape._replace(roots=graph.jumps)), x, 0.0))


def lifted(model: Model) -> Lifted:
    tape, jumps, n = model.graph.tape, model.graph.jumps.tolist(), len(model.symbols)
    if not jumps:
        return Lifted(model, model)
    builder = GraphBuilder()
    variables = builder.inputs(n + len(jumps))
    added = dict(zip(jumps, variables[n:].tolist(), strict=True))
    nodes = builder.insert(model.graph, variables[:n], added)
    roots, is_step = nodes[tape.roots].tolist(), (tape.op[jumps] == STEP).tolist()
    for (node, y), step in zip(added.items(), is_step, strict=True):
        g = int(nodes[tape.child[tape.start[node]]])
        if step:  # g <= 0 at y = 0, and g > 0 at y = 1
            product = builder.product([y, g])
            roots += [builder.sum([g, product], [1, -1]), builder.sum([product, y], [-1, 1], -1)]
        else:  # y <= g < y + 1
            roots += [builder.sum([y, g], [1, -1]), builder.sum([g, y], [1, -1], -1)]
    taken = set(map(name_of, model.symbols))
    names = (name for k in itertools.count(1) if (name := f"_jump{k}") not in taken)
    whole = replace(
        model,
        symbols=model.symbols + tuple(sympy.Symbol(next(names), integer=True) for _ in jumps),
        graph=builder.graph(variables, roots),
        lower=model.lower + tuple(Fraction(0) if step else -math.inf for step in is_step),
        upper=model.upper + tuple(Fraction(1) if step else math.inf for step in is_step),
        integer=np.append(model.integer, [True] * len(jumps)),
        equality=np.append(model.equality, [False] * 2 * len(jumps)),
        row_names=model.row_names + (None,) * 2 * len(jumps),
    )
    return Lifted(model, whole)
