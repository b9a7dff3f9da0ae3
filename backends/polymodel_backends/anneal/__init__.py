"""The `anneal` backend: mean-field and heat-bath annealing on each variable's exact Chebyshev series."""

from polymodel.backend import Backend, CompiledProblem, Run, StopReason
from polymodel_backends._engine import drive

from .search import Search, default_budget


def solve(problem: CompiledProblem, run: Run) -> StopReason:
    budget = default_budget(problem)
    return drive(run, Search(problem, run, budget, local_starts=True), budget)


BACKEND = Backend(
    "anneal",
    solve,
    "Annealing, one variable at a time, then a Newton polish",
    constraints=True,
    integers=True,
)
