"""A quick look for a direction in which a quadratic bends down. It only spares work, so nothing is proven."""

import numpy as np

from polymodel._graph.derivatives import backward, hessian_product
from polymodel._graph.sizes import node_values
from polymodel._graph.tape import Tape
from polymodel._numerics.ragged import Ints

_STEPS = 12
_CLEARLY = 1e-6  # a share of the largest curvature


def bends_down(tape: Tape, roots: Ints) -> bool:
    """Whether Lanczos's method finds that the sum of these quadratic nodes is not convex."""
    if not len(roots):
        return False
    n, (adjoint, tangent, out) = tape.n_variables, np.zeros((3, len(tape.op)))
    values = node_values(tape, np.ones(n))
    np.add.at(adjoint, roots, 1.0)
    backward(tape, values, adjoint)
    basis, images = np.zeros((2, min(_STEPS, n), n))
    vector = np.random.default_rng(0).normal(size=n)
    for k in range(len(basis)):
        basis[k] = vector / np.linalg.norm(vector)
        hessian_product(tape, values, adjoint, basis[k], tangent, out)
        images[k] = out[:n]
        vector = images[k] - basis @ images[k] @ basis
        if not np.linalg.norm(vector) > _CLEARLY * np.linalg.norm(images[k]):
            break
    if not np.isfinite(images).all():
        return False
    projected = basis @ images.T
    curvatures = np.linalg.eigvalsh(projected + projected.T)
    return bool(curvatures[0] < -_CLEARLY * curvatures[-1])
