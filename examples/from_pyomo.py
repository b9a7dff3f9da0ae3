"""A Pyomo model with an integer: the roomiest bookcase that a given area of board can make."""

import pyomo.environ as pyo

import polymodel.pyomo  # noqa: F401  (registers the solver)


def main() -> None:
    m = pyo.ConcreteModel()
    m.board = pyo.Param(initialize=6.0, mutable=True)  # square metres
    m.width = pyo.Var(bounds=(0.4, 1.5))
    m.depth = pyo.Var(bounds=(0.2, 0.6))
    m.shelves = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 8))
    m.height = pyo.Expression(expr=0.35 * m.shelves)
    m.material = pyo.Constraint(
        expr=(m.shelves + 1) * m.width * m.depth + m.height * (m.width + 2 * m.depth) <= m.board
    )
    m.volume = pyo.Objective(expr=m.width * m.depth * m.height, sense=pyo.maximize)

    solver = pyo.SolverFactory("polymodel")
    for board in (3.0, 6.0, 9.0):
        m.board.value = board
        results = solver.solve(m)
        print(
            f"{board} m^2: {results.solver.termination_condition}, {m.shelves.value:.0f} shelves of "
            f"{m.width.value:.2f} x {m.depth.value:.2f} m, "
            f"volume {pyo.value(m.volume):.4f} <= {results.problem.upper_bound:.4f}"
        )


if __name__ == "__main__":
    main()
