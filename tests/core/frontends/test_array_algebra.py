"""Products, determinants and complex numbers on arrays, against NumPy on the same numbers."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy

import polymodel as pm
from polymodel._frontends.arrays import as_array
from polymodel._frontends.points import values_at

rng = np.random.default_rng(0)
SHAPES = [(3,), (3, 3), (2, 4, 4)]
REAL = [pm.Variable(shape, name) for shape, name in zip(SHAPES, "vmt", strict=True)]
COMPLEX = [pm.Variable(shape, name, complex=True) for shape, name in zip(SHAPES, "zwu", strict=True)]
PARTS = [*REAL, *(part for array in COMPLEX for part in (array.real, array.imag))]
POINT = {symbol: rng.normal() for array in PARTS for symbol in array.symbols.flat}
A, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))


def numbers(thing):
    return values_at(pickle.loads(pickle.dumps(as_array(thing))), POINT.__getitem__)


CALLS = {
    "kron": lambda v, m, t: (
        np.kron(m, A[:2]) + np.kron(C[:2], m) + np.kron(v, m)[0] + np.kron(t, [2])[0, 0, 0]
    ),
    "kron with a number": lambda v, m, t: np.kron(v, 2.5) + np.kron(v[0], v),
    "cross": lambda v, m, t: (
        np.cross(v, m) + np.cross(A, v) + np.cross(m, C, axis=0) + np.linalg.cross(v, A[0])
    ),
    "polyval": lambda v, m, t: (
        np.polyval([2, 0, -1, 3], m) + np.polyval(v, A) + np.polyval(v, m) + np.polyval(m, v)
    ),
    "polyval at a number": lambda v, m, t: np.polyval(v, 0.3) + np.polyval(v, 2j) + np.polyval(v[:1], 2.0),
    "det": lambda v, m, t: np.linalg.det(t) + np.linalg.det(m + A) + np.linalg.det(m[:1, :1]),
    "einsum of a chain": lambda v, m, t: np.einsum("ij,jk,k,kl->li", A, C, v, m, optimize=True),
    "einsum without an output": lambda v, m, t: np.einsum("ba,bC", m, A) + np.einsum("i,j", v, v),
    "einsum to a number": lambda v, m, t: (
        np.einsum("i,ij,j", v, A, v) + np.einsum("ii", m) + np.einsum("ij->", m)
    ),
    "einsum of batches": lambda v, m, t: (
        np.einsum("bij,bjk->bki", t, t) + np.einsum("...ii->...i", t)[..., None]
    ),
    "einsum that broadcasts": lambda v, m, t: (
        np.einsum("...i,...i", t, t[0, :1]) + np.einsum("ij,j,->", m, [2], 3)
    ),
    "vdot": lambda v, m, t: np.vdot(v, v) + np.vdot(C, m) + np.vdot(m, C),
    "sums": lambda v, m, t: v + m - C + 1j - (2j - v) + np.diff(m, 2) + m.mean(0) - (-m).trace(),
    "products": lambda v, m, t: v * m * C * 2j + m @ C + C @ m + A @ m + m @ m + v @ m + [1j, 2, 3] @ m,
    "sparse": lambda v, m, t: scipy.sparse.csr_array(C) @ v + v @ scipy.sparse.csr_array(A),
    "quotients": lambda v, m, t: v / m + v / C + C / v + v / 3 + 2j / v + v / 2j + v / m.real + v.real / m,
    "powers": lambda v, m, t: v**5 + v**-2 + v**0 + np.square(m),
    "prod": lambda v, m, t: m.prod(0) + t.prod() + t.prod((0, 2), keepdims=True)[0, :3] + m[:0].prod(0),
    "parts": lambda v, m, t: (
        v.real + 2 * np.imag(v) + m.conj().T + np.conj(1j * v) + np.angle(m) + abs(1j * m)
    ),
    "norms": lambda v, m, t: (
        np.linalg.norm(m, axis=-1) + np.linalg.norm(m) + np.linalg.norm(v, 1) + abs(v) ** 4
    ),
    "exp": lambda v, m, t: np.exp(v) + np.exp(1j * m) + np.exp(2j * v.real),
    "joins": lambda v, m, t: np.concatenate([v.real, v, C[0], [1j]]) + np.stack([v, A[0]]).sum(),
    "entries": lambda v, m, t: (
        v[0] * m + (v[0].real if np.iscomplexobj(v) else v[0]) * 2j * m + v * (v[1] + 1j)
    ),
}


@pytest.mark.parametrize("variables", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("name", CALLS)
def test_a_value_is_that_of_numpy(name, variables):
    expected, found = CALLS[name](*map(numbers, variables)), numbers(CALLS[name](*variables))
    assert found.shape == expected.shape and np.allclose(found, expected, rtol=1e-11)


def test_the_helpers_take_complex_arrays():
    z, point = COMPLEX[0], numbers(COMPLEX[0])
    assert numbers(pm.sum([z[0], REAL[0][1], 2j])) == pytest.approx(point[0] + POINT[REAL[0][1]] + 2j)
    assert numbers(pm.sum_squares(z)) == pytest.approx(np.vdot(point, point))
    assert numbers(pm.quad_form(z, C)) == pytest.approx(np.vdot(point, C @ point).real)


def test_a_complex_equation_is_one_condition():
    z = COMPLEX[0]
    near = numbers(z) + np.array([0, 1, 1j])
    assert numbers(np.where(z == near, 1, 0)).tolist() == [1, 0, 0]
    assert numbers(np.where(~(z == near) & (z != near), 1, 0)).tolist() == [0, 1, 1]


def test_data_is_not_rounded_on_the_way():
    v, tenth = REAL[0], sympy.Rational(Fraction(0.1))
    assert numbers(np.polyval(v, 0.1) - tenth**2 * v[0] - tenth * v[1] - v[2]) == 0
    assert numbers(np.einsum("i,i,i", [0.1], [0.1], v[:1]) - tenth**2 * v[0]) == 0
    third = (v[:1] / (3 + 0j) * 3 - v[:1]).real[0] + (v[:1] / (1 + 3j) * (1 + 3j) - v[:1]).real[0]
    assert numbers(third) == 0


def test_a_squared_modulus_is_a_polynomial():
    z = pm.Variable(2, "z", complex=True)
    for objective in (pm.sum(abs(z) ** 4), abs(z[0]) ** 2 * np.linalg.norm(z) ** 2):
        assert pm.Problem(pm.minimize(objective), pm.box(-1, 1)).compile().degree == 4


def test_complex_variables_are_bounded_started_and_read():
    z, H = pm.Variable(2, "z", complex=True, integer=True), pm.Variable((2, 2), "H", hermitian=True)
    target = np.array([[1, 2 + 3j], [4 + 1j, 0.5 + 1j]])
    cost = pm.sum_squares(H - target) + pm.sum_squares(z - [0.9 + 7j, -2.2j])
    problem = pm.Problem(pm.minimize(cost), pm.Hypercube({z: (-3, 3), H: (-9, 9)}), [H.trace() == 1.5])
    result = pickle.loads(pickle.dumps(problem)).solve(start={z: [1j, 2], H: np.eye(2)}, workers=1)
    assert result.status == "optimal" and len(problem.variables) == 8
    assert result[z].tolist() == [1 + 3j, -2j] and result[z[0]] == 1 + 3j
    assert np.allclose(result[H], (target + target.conj().T) / 2, atol=1e-3)
    assert problem.evaluate({z: result[z], H: result[H]}) == pytest.approx(result.value)


def test_the_roots_of_a_complex_polynomial():
    z, coefficients = pm.Variable(1, "z", complex=True), [1, 2j, -1, 3 + 1j]
    found = pm.roots(np.polyval(coefficients, z), pm.box(-5, 5))
    assert found.complete
    assert np.allclose(
        np.sort_complex([root[z][0] for root in found]), np.sort_complex(np.roots(coefficients))
    )


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda v, z: pm.minimize(z.sum()), r"\.real"),
        (lambda v, z: z <= 1, "no order"),
        (lambda v, z: v >= 1j, "no order"),
        (lambda v, z: z.max(), "no maximum"),
        (lambda v, z: np.maximum(v, z), "not maximum"),
        (lambda v, z: np.sin(z), "not sin"),
        (lambda v, z: z**0.5, "whole exponent"),
        (lambda v, z: v**1j, "not pow"),
        (lambda v, z: pm.Problem(pm.minimize(pm.sum(pm.chebyshev(3, z)))), "complex value"),
        (lambda v, z: pm.Variable(3, hermitian=True), "square"),
        (lambda v, z: z + np.ones(2), "broadcast"),
        (lambda v, z: np.cross(v[:2], v[:2]), "three entries"),
        (lambda v, z: np.linalg.det(v), "square"),
        (lambda v, z: np.linalg.det(v[0] * pm.Variable((11, 11))), "1 to 10 rows"),
        (lambda v, z: np.einsum("ij", v), "einsum"),
        (lambda v, z: np.einsum("i,i", v, [1, 2]), "einsum"),
        (lambda v, z: np.einsum("i->j", v), "einsum"),
        (lambda v, z: np.einsum(v, [0]), "string"),
    ],
)
def test_a_refusal_names_its_cause(use, message):
    with pytest.raises(pm.ModelError, match=message):
        use(REAL[0], COMPLEX[0])
