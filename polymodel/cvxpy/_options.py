"""The keywords of CVXPY's own `solve`, in polymodel's terms."""

from typing import Any

from polymodel import OptionError

# They choose how CVXPY checks, compiles or cites a problem, and mean nothing for its solution.
_HARMLESS: tuple[str, ...] = ("qcp", "nlp", "enforce_dpp", "ignore_dpp", "canon_backend", "bibtex")
_HARMLESS += ("best_of",)  # so many local starts, which a global search makes anyway
_REFUSED = {
    "gp": "polymodel solves the model as written, not its logarithm. Leave it out",
    "requires_grad": "polymodel does not differentiate solutions. Use one of CVXPY's own solvers",
}


def own_options(solver: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `polymodel.Problem.solve`, which refuses any that it does not know."""
    if solver is not None and str(solver).lower() != "polymodel":
        raise OptionError(f'solver={solver!r} and method="polymodel" each name a solver. Leave one out.')
    options = {name: value for name, value in keywords.items() if name not in _HARMLESS}
    for name, reason in _REFUSED.items():
        if options.pop(name, False):
            raise OptionError(f"Cannot use {name}=True: {reason}.")
    if "solver_verbose" in options:
        options["verbose"] = options.pop("solver_verbose")
    return options
