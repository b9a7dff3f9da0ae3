"""Bounds that leave a variable no value make a valid model, which is infeasible."""

import pytest
import sympy as sp

import polymodel as pm

LP = "min\n x + y\nst\n c: x + y >= -10\nbounds\n {}\nend"
MPS = "ROWS\n N o\nCOLUMNS\n x o 1\n y o 1\nBOUNDS\n {}\nENDATA"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LP.format("5 <= x <= 3"), "m.lp"),
        (LP.format("0.2 <= x <= 0.8\ngenerals\n x"), "m.pip"),
        (LP.format("x >= 2\nbinaries\n x"), "m.lp"),
        (LP.format("5 <= x <= 3\nsos\n S1:: x:1 y:2"), "m.lp"),
        (MPS.format("LO B x 1.00000000000000000001\n UP B x 1"), "m.mps"),
    ],
)
def test_it_is_proven_and_explained(read, text, name):
    problem = read(text, name)
    result = problem.solve(certificate=True, workers=1)
    assert result.status == "infeasible" and result.certificate.verify(problem)
    found = problem.conflict(workers=1)
    assert sorted((symbol.name, side) for symbol, side in found.bounds) == [("x", "lower"), ("x", "upper")]
    assert found.irreducible and not found.constraints


@pytest.mark.parametrize("suffix", ["lp", "pip", "nl"])
@pytest.mark.parametrize("bounds", ["5 <= x <= 3", "0 <= x <= -3", "0.2 <= x <= 0.8\ngenerals\n x"])
def test_a_copy_is_infeasible_too(read, tmp_path, suffix, bounds):
    problem = read(LP.format(bounds))
    problem.write(path := tmp_path / f"copy.{suffix}")
    for copy in (pm.read(path), pm.Problem(problem.objective, problem.domain, problem.constraints)):
        assert copy.solve(workers=1).status == "infeasible"


def test_a_semicontinuous_variable_may_still_be_zero(read):
    result = read(LP.format("5 <= x <= 3\nsemi\n x")).solve(workers=1)
    assert (result.status, result.value) == ("optimal", 0)


def test_an_empty_range_of_integers_beside_for_all():
    n, t, empty = sp.Symbol("n", integer=True), sp.Symbol("t"), (0.2, 0.8)
    problem = pm.Problem(pm.minimize(n), pm.box(*empty), [pm.for_all(pm.Hypercube({t: (0, 1)}), n >= t - 1)])
    assert problem.solve(workers=1).status == "infeasible"
    with pytest.raises(pm.ModelError, match="holds no integer"):
        pm.Problem(pm.minimize(t), pm.box(0, 1), [pm.for_all(pm.Hypercube({n: empty}), t >= n)]).solve(
            workers=1
        )
