"""A non-convex CVXPY model: spread five points in the unit square as far apart as possible."""

import itertools

import cvxpy as cp

import polymodel.cvxpy  # noqa: F401  (registers the solve method)


def main() -> None:
    places = cp.Variable((5, 2), bounds=[0, 1])
    squared_distance = cp.Variable(bounds=[0, 2])
    apart = [
        cp.sum_squares(places[i] - places[j]) >= squared_distance
        for i, j in itertools.combinations(range(5), 2)
    ]
    left_to_right = cp.diff(places[:, 0]) >= 0  # the points are interchangeable, so fix their order
    problem = cp.Problem(cp.Maximize(squared_distance), [*apart, left_to_right])
    print("Convex:", problem.is_dcp())

    problem.solve(method="polymodel", gap=1e-4)
    print(f"{problem.status}: {problem.value:.6f}, bound {problem.solver_stats.extra_stats.bound:.6f}")
    print(places.value.round(4))


if __name__ == "__main__":
    main()
