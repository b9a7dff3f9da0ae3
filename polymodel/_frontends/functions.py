"""Functions for writing large models in linear time, from arrays, lists or SymPy expressions."""

from numbers import Real
from typing import Any

import numpy as np
import sympy

from polymodel._errors import ModelError
from polymodel._frontends import array_algebra  # noqa: F401 (it registers NumPy functions)
from polymodel._frontends import array_operations as operations
from polymodel._frontends.array_data import doubles, numeric_matrix, whole_numbers
from polymodel._frontends.arrays import Array, as_array, finish
from polymodel._frontends.complex_arrays import ComplexArray
from polymodel._model.text import brief


def sum(terms: Any, axis: int | None = None) -> Any:
    """The sum of all entries, or the sums along an axis."""
    return as_array(terms).sum(axis)


def prod(factors: Any, axis: int | None = None) -> Any:
    """The product of all entries, or the products along an axis."""
    return as_array(factors).prod(axis)


def sum_squares(residuals: Any) -> Any:
    """The sum of the entries' squares, or of complex entries' squared moduli."""
    array = as_array(residuals)
    return sum((array.stacked() if isinstance(array, ComplexArray) else array) ** 2)


def chebyshev(degree: Any, x: Any) -> Any:
    """T_degree of an expression or of each entry, left unevaluated."""
    degrees = whole_numbers(degree, "A Chebyshev degree")
    if isinstance(x, sympy.Expr) and not x.is_Matrix and degrees.ndim == 0:
        return sympy.chebyshevt(int(degrees), x, evaluate=False)
    array = as_array(x)
    return finish(Array(array._broadcast(degrees), operations.power, (array,), degrees, True))


def quad_form(x: Any, matrix: Any) -> Any:
    """x' matrix x, for any square dense or SciPy sparse matrix: it need not be symmetric or definite.

    If either is complex, x' is conjugated and the real part is taken.
    """
    from scipy.sparse import coo_array

    vector = as_array(x).reshape(-1)
    if vector.is_complex or np.iscomplexobj(matrix):
        return (vector.conj() @ (matrix @ vector)).real
    data = numeric_matrix(matrix)
    if data is None:
        return vector @ (as_array(matrix) @ vector)
    if data.shape != (vector.size, vector.size):
        raise ModelError(f"quad_form needs a matrix of shape {(vector.size,) * 2}, not {data.shape}.")
    entries = coo_array(data)
    index = np.column_stack((entries.row, entries.col)).ravel()
    start = 2 * np.arange(entries.nnz + 1)
    return finish(Array((), operations.polynomial, (vector,), entries.data, start, index, 1, False))


def polynomial(x: Any, exponents: Any, coefficients: Any, basis: str = "monomial") -> Any:
    """The sum over t of coefficients[t] times the product over i of x[i] to the degree exponents[t, i].

    `exponents` is a dense or SciPy sparse matrix with a row for each term and a column for each entry of x.
    With basis="chebyshev" the factors are Chebyshev polynomials of those degrees.
    """
    from scipy.sparse import csr_array

    if basis not in ("monomial", "chebyshev"):
        raise ModelError(f'The basis must be "monomial" or "chebyshev", not {brief(basis)}.')
    array, weights, table = as_array(x), doubles(coefficients), numeric_matrix(exponents)
    weights = np.array(coefficients, dtype=object) if weights is None else weights
    if weights.ndim != 1 or (weights.dtype == object and not all(isinstance(w, Real) for w in weights)):
        raise ModelError(f"The coefficients must be a vector of real numbers, not {brief(coefficients)}.")
    if table is None or table.shape != (len(weights), array.size):
        raise ModelError(
            f"The exponents must be a numeric matrix of shape {(len(weights), array.size)}: "
            "a row for each coefficient and a column for each variable."
        )
    rows = csr_array(table)
    rows.sum_duplicates()
    degrees = whole_numbers(rows.data, "The exponents")
    data = weights, rows.indptr, rows.indices, degrees, basis == "chebyshev"
    return finish(Array((), operations.polynomial, (array,), *data))
