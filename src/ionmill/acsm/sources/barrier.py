"""One step of the log-barrier interior-point method, for a matrix T whose rows sum to 1.

Each row of T, and each column of T⁻¹, must have a positive product with each of its own vectors.
The objective is linear in T and T⁻¹. The two sides are alike, so the helpers serve for both: the
columns of T⁻¹ are passed as the rows of its transpose.
"""

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.common.jit import helper, kernel

_NEWTON_STEPS, _DECREMENT = 40, 0.1
# T changes by the factor 1 + D. With a D of no greater norm than this, that has an inverse.
_LONGEST_STEP = 0.5


@helper
def _value(rows: Floats, vectors: Floats, objective: Floats) -> float:
    """The objective plus Σ log(t · v), or −∞ outside the region."""
    factors, _, size = vectors.shape
    total, slack = 0.0, np.empty(size)
    for k in range(factors):
        slack[:] = 0.0
        for a in range(factors):
            total += objective[k, a] * rows[k, a]
            for i in range(size):
                slack[i] += rows[k, a] * vectors[k, a, i]
        # A logarithm costs as much as many products.
        product = 1.0
        for i in range(size):
            if not slack[i] > 0:
                return -np.inf
            product *= slack[i]
            if not 1e-100 < product < 1e100:
                total, product = total + np.log(product), 1.0
        total += np.log(product)
    return total


@helper
def _derivatives(rows: Floats, vectors: Floats, objective: Floats) -> tuple[Floats, Floats]:
    """Of `_value` at (1 + D) rows, by D: the gradient, and minus the Hessian of each row of D."""
    factors, _, size = vectors.shape
    gradient = np.dot(objective, rows.T)
    curvature, inverse = np.empty((factors, factors, factors)), np.empty(size)
    for k in range(factors):
        rotated = np.dot(rows, vectors[k])
        for i in range(size):
            inverse[i] = 1 / rotated[k, i]
        for a in range(factors):
            total = 0.0
            for i in range(size):
                rotated[a, i] *= inverse[i]
                total += rotated[a, i]
            gradient[k, a] += total
        np.dot(rotated, rotated.T, curvature[k])
    return gradient, curvature


@helper
def _cholesky_solve(matrix: Floats, damping: float, right: Floats, solution: Floats) -> bool:
    """False if the matrix, with the damping on its diagonal, is not positive definite."""
    size = len(right)
    root = np.empty_like(matrix)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j] + (damping if i == j else 0.0)
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 0:
                return False
            root[i, j] = np.sqrt(rest) if i == j else rest / root[j, j]
        rest = right[i]
        for k in range(i):
            rest -= root[i, k] * solution[k]
        solution[i] = rest / root[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            solution[i] -= root[k, i] * solution[k]
        solution[i] /= root[i, i]
    return True


@helper
def _newton_step(
    by_rows: tuple[Floats, Floats], by_columns: tuple[Floats, Floats], basis: Floats
) -> tuple[Floats, float]:
    """D, and Newton's decrement. As T becomes (1 + D) T, T⁻¹ takes the factor 1 − D + D²."""
    factors = len(by_rows[0])
    gradient, hessian = np.empty(factors**2), np.zeros((factors**2, factors**2))
    for k in range(factors):
        for a in range(factors):
            gradient[k * factors + a] = by_rows[0][k, a] - by_columns[0][a, k]
            for b in range(factors):
                hessian[k * factors + a, k * factors + b] += by_rows[1][k, a, b]
                hessian[a * factors + k, b * factors + k] += by_columns[1][k, a, b]
                hessian[a * factors + b, b * factors + k] -= by_columns[0][k, a]
                hessian[b * factors + k, a * factors + b] -= by_columns[0][k, a]
    hessian, gradient = np.dot(basis.T, np.dot(hessian, basis)), np.dot(basis.T, gradient)
    # The region is not convex, so the Hessian may need Levenberg's damping.
    step, damping = np.zeros(len(gradient)), 0.0
    while not _cholesky_solve(hessian, damping, gradient, step) and damping < 1e100:
        damping = max(4 * damping, 10.0)
    return np.dot(basis, step).reshape(factors, factors), np.dot(gradient, step)


@kernel("(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def central_point(
    start: Floats,
    row_vectors: Floats,
    on_rows: Floats,
    column_vectors: Floats,
    on_columns: Floats,
    basis: Floats,
) -> Floats:
    """The T that maximises the objective plus the barrier, by Newton's method from a feasible one.

    The vectors are by factor, element and constraint. The columns of `basis` span the flattened
    matrices whose rows sum to zero.
    """
    rows, columns = start, np.linalg.inv(start).T.copy()
    value = _value(rows, row_vectors, on_rows) + _value(columns, column_vectors, on_columns)
    for _ in range(_NEWTON_STEPS):
        step, decrement = _newton_step(
            _derivatives(rows, row_vectors, on_rows),
            _derivatives(columns, column_vectors, on_columns),
            basis,
        )
        if not _DECREMENT < decrement < np.inf:
            break
        change = np.dot(step, rows)
        length = min(1.0, _LONGEST_STEP / np.sqrt(np.dot(step.ravel(), step.ravel())))
        for _ in range(30):
            new_rows = rows + length * change
            new_columns = np.linalg.inv(new_rows).T.copy()
            new_value = _value(new_rows, row_vectors, on_rows)
            new_value += _value(new_columns, column_vectors, on_columns)
            if new_value > value:
                rows, columns, value = new_rows, new_columns, new_value
                break
            length /= 2
        else:
            break
    return rows
