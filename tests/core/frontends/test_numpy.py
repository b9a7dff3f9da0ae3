"""Each of NumPy's functions gives NumPy's answer for our arrays, or raises an error that names it."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import overrides

import polymodel as pm
from polymodel._frontends.arrays import as_array
from polymodel._frontends.points import values_at

v, m = pm.Variable(3, "v"), pm.Variable((3, 3), "m")
V, M = np.array([0.3, 0.8, 0.5]), np.sqrt(np.arange(1.0, 10.0)).reshape(3, 3) / 4
POINT = dict(zip([*v.symbols, *m.symbols.flat], [*V, *M.flat], strict=True))
CALLS = [
    lambda v, m: (v,),
    lambda v, m: (2 * m,),
    lambda v, m: (v, V.copy()),
    lambda v, m: (M.copy(), v),
    lambda v, m: (m, m + 1),
    lambda v, m: (m, 1),
    lambda v, m: (m + 1, 0, 1),
    lambda v, m: ([v, 2 * v],),
]


def numbers(thing):
    if isinstance(thing, int):
        return thing
    return values_at(pickle.loads(pickle.dumps(as_array(thing))), POINT.__getitem__)


def test_every_function_is_right_or_refused_by_name():
    right = set()
    for function in (
        overrides.get_overridable_numpy_array_functions() | overrides.get_overridable_numpy_ufuncs()
    ):
        name = function.__name__
        # These touch files or records, or come to us only through `like=`.
        skipped = name.startswith(("save", "load", "from", "gen", "_", "eye", "identity", "require"))
        if skipped or "recfunctions" in getattr(function, "__module__", ""):
            continue
        for call in CALLS[: None if "stack" in name or name == "concatenate" else -1]:
            try:
                with warnings.catch_warnings(action="ignore"):
                    expected = function(*call(V.copy(), M.copy()))
            except Exception:
                continue
            try:
                found = function(*call(v, m))
            except (TypeError, pm.ModelError) as error:
                named = isinstance(error, pm.ModelError) and (
                    name in str(error) or "not a condition" in str(error)
                )
                # NumPy does not ask us about every later argument, nor about its two functions of roots.
                assert named or call is CALLS[3] or name in ("poly", "roots"), name
                continue
            if np.asarray(expected).dtype != bool or isinstance(found, bool):  # else it is a constraint
                assert np.shape(found) == np.shape(expected), name
                finite = np.where(np.isinf(expected), np.nan, expected)
                assert numbers(found) == pytest.approx(finite, nan_ok=True), name
                right.add(name)
    assert right >= {"flip", "moveaxis", "transpose", "append", "copy", "shape", "dstack", "exp", "matmul"}
    assert right >= {"kron", "cross", "polyval", "det", "vdot", "arctan2", "angle", "imag", "conjugate"}


def test_the_remedy_works():
    with pytest.raises(pm.ModelError, match=r"np.tensordot does not take .* np.asarray\(x\)"):
        np.tensordot(m, M)
    with pytest.raises(pm.ModelError, match=r"np\.linalg\.inv"):
        np.linalg.inv(m)
    with pytest.raises(pm.ModelError, match=r"np\.nan_to_num"):  # it would give this a value at 0
        np.nan_to_num(v * np.log(v))
    assert numbers(np.tensordot(np.asarray(m + 1), M, 1)) == pytest.approx((M + 1) @ M)


def test_what_numpy_converts_without_asking_keeps_its_shape():
    assert numbers(np.asarray(v).sum() + np.mean([v, 2 * v])) == pytest.approx(V.sum() + np.mean([V, 2 * V]))
    assert numbers(scipy.sparse.csr_array(M) @ v) == pytest.approx(M @ V)
    with pytest.raises(pm.ModelError, match="no float64 values"):
        np.asarray(v, dtype=float)
    with pytest.raises(pm.ModelError, match="dtype"):
        np.concatenate([v, v], dtype=int)


@pytest.mark.parametrize("use", [np.cumsum, np.exp, np.nonzero, np.where])
def test_a_constraint_is_no_array_of_numbers(use):
    with pytest.raises(pm.ModelError, match=r"np\.\w+ (of a condition )?does not take"):
        use(v == 0)
