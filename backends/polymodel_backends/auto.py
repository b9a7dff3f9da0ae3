"""The default backend: search and proof side by side, until the gap closes."""

from polymodel.backend import Backend, CompiledProblem, Run, StopReason, check_positive
from polymodel_backends._engine import MEMORY_MB
from polymodel_backends.portfolio.scheduler import Shares, solve_together


def solve(problem: CompiledProblem, run: Run, *, memory_mb: float = MEMORY_MB) -> StopReason:
    return solve_together(problem, run, Shares(0.25, 0.88), check_positive("memory_mb", memory_mb))


BACKEND = Backend(
    "auto",
    solve,
    "Annealing, local starts and every prover, as each pays",
    constraints=True,
    integers=True,
    bounds=True,
    open_domains=True,
    functions=True,
)
