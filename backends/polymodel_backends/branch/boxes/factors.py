"""A polynomial as a sum of products of one-variable factors, each distinct factor listed once."""

from typing import NamedTuple

import numpy as np

from polymodel._ragged import Floats, Ints, join_starts, row_sums, starts, take_rows
from polymodel.backend import Polynomial
from polymodel_backends.branch._interval import drift


class Factors(NamedTuple):
    """The sum over T terms of coefficient[t] times the factors `factor[start[t]:start[t + 1]]`.

    The F factors are sorted by variable. Each is a dense Chebyshev series of size at most 1 on [-1, 1].
    """

    coefficient: Floats  # (T,)
    start: Ints  # (T + 1,)
    factor: Ints  # (P,)
    first: Ints  # (n + 1,) variable i has the factors first[i]:first[i + 1]
    degree: Ints  # (n,) the highest degree of the variable's factors
    series_start: Ints  # (F + 1,)
    series: Floats
    error: Floats  # (F,) of a factor's tabulated values and sag together


def factorise(polynomial: Polynomial) -> Factors:
    """Of the support and the kept products."""
    support, products, n = polynomial.support, polynomial.products, polynomial.n_variables
    radix = int(support.degree.max(initial=0)) + 1
    keys, plain = np.unique(support.variable * radix + support.degree, return_inverse=True)
    plain_start = starts(keys % radix + 1)
    plain_series = np.zeros(plain_start[-1])
    plain_series[plain_start[1:] - 1] = 1.0

    variable = np.concatenate((keys // radix, products.variable))
    order = np.argsort(variable, kind="stable")
    series_start, entries = take_rows(join_starts([plain_start, products.series_start]), order)
    series = np.concatenate((plain_series, products.series))[entries]
    factor_degree = np.diff(series_start) - 1
    degree = np.ones(n, dtype=np.int64)
    np.maximum.at(degree, variable[order], factor_degree)
    return Factors(
        np.concatenate((support.coefficient, products.coefficient)),
        join_starts([support.start, products.start]),
        np.argsort(order)[np.concatenate((plain, np.arange(len(keys), len(variable))))],
        starts(np.bincount(variable, minlength=n)),
        degree,
        series_start,
        series,
        4 * row_sums(series_start, np.abs(series)) * drift(np.maximum(factor_degree, 1)),
    )
