"""Neighbourhood search inside branch and cut, against enumeration."""

import itertools

import numpy as np
import pytest
import sympy as sp
from factorable_cases import lifted, prove

from polymodel import Problem, box, minimize
from polymodel_backends.relaxations.factorable import neighbourhoods, separation
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.relaxation import FactorableRelaxation
from polymodel_backends.tree import Dropped, NodeQueue, Target, Tree

N = 12
CHOICES = np.array(list(itertools.product([0, 1], repeat=N)))


def quadratic_knapsack(seed):
    """The problem, and the value of each of the choices: infinite where it is too heavy."""
    random, on = np.random.default_rng(seed), np.array(sp.symbols(f"b:{N}", integer=True))
    pairs, weight = np.triu(random.integers(-20, 15, (N, N)), 1), random.integers(5, 30, N)
    problem = Problem(minimize(on @ pairs @ on), box(0, 1), [weight @ on <= 90])
    return problem, np.where(CHOICES @ weight <= 90, ((CHOICES @ pairs) * CHOICES).sum(axis=1), np.inf)


def test_it_improves_a_point_and_leaves_the_tree_as_it_was():
    compiled, model = lifted(quadratic_knapsack(0)[0])
    relaxation = FactorableRelaxation(model)
    tree = Tree(relaxation, NodeQueue(2**20), Dropped(), {})
    tree.push(np.array([Node(-np.inf, np.array([model.lower, model.upper]))]))
    list(tree.grow())
    tree.points.clear()
    tree.target = Target(np.zeros(N), -0.5, 0.5)
    before = tree.bound, len(tree.queue), relaxation.lp.root_box.tolist()
    search = neighbourhoods.Neighbourhoods(model, 0)
    for _ in range(6):
        list(search.search(relaxation, tree))
    feasible = [p for p in map(np.rint, tree.points) if compiled.constraint_values(p).max() <= 0]
    assert min(map(compiled.value, feasible)) < 0
    assert before == (tree.bound, len(tree.queue), relaxation.lp.root_box.tolist())


@pytest.mark.parametrize("seed", range(4))
def test_proofs_hold_with_neighbourhoods_between_their_nodes(seed, monkeypatch):
    monkeypatch.setattr(neighbourhoods, "_FEW_INTEGERS", 1)
    monkeypatch.setattr(neighbourhoods, "_DELAY", 0.0)
    monkeypatch.setattr(separation, "SEPARATORS", [])  # which would leave no nodes
    problem, values = quadratic_knapsack(seed)
    result = prove(problem)
    assert result.details["statistics"]["heuristics"]["neighbourhoods"]["calls"]
    assert result.status == "optimal" and result.bound <= result.value == values.min()
