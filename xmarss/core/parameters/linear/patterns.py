"""Find what keeps each free covariance positive semi-definite.

A covariance falls into independent blocks, and blocks that share parameters form a group. Most
groups have one of three simple forms. Any other is held inside its cone by a barrier.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.constraints import Cone, Interval, NonNegative, Pattern, Unconstrained
from xmarss.core.parameters.linear.structure import COVARIANCES, Structure

_ZERO = 1e-10


def find_patterns(structure: Structure) -> Iterator[Pattern]:
    groups: list[tuple[set[int], list[Array]]] = []
    for block in _blocks(structure):
        parameters = set(structure.parameters_in(block))
        if not parameters:
            continue
        linked = [group for group in groups if group[0] & parameters]
        groups = [group for group in groups if not group[0] & parameters]
        groups.append(
            (parameters.union(*(group[0] for group in linked)), [block, *(b for group in linked for b in group[1])])
        )
    for parameters, blocks in groups:
        yield from _classify(structure, np.array(sorted(parameters)), blocks)


def _blocks(structure: Structure) -> Iterator[Array]:
    """The codes of each distinct block."""
    nonzero = np.array([bool(linear.constant or linear.terms) for linear in structure.table])
    distinct = {}
    for name in COVARIANCES:
        codes = structure.codes.get(name, np.zeros((0, 0), dtype=int))
        for matrix in {step.tobytes(): step for step in codes}.values():
            if matrix.ndim == 2 and nonzero[matrix].sum() > nonzero[matrix.diagonal()].sum():
                count, labels = connected_components(nonzero[matrix], directed=False)
                blocks = [matrix[np.ix_(labels == k, labels == k)] for k in range(count)]
            else:
                blocks = list((matrix.diagonal() if matrix.ndim == 2 else matrix)[:, None, None])
            distinct.update({block.tobytes(): block for block in blocks})
    yield from distinct.values()


def _classify(structure: Structure, parameters: Array, blocks: Sequence[Array]) -> Sequence[Pattern]:
    entries, size = [structure.table[code] for code in blocks[0].ravel()], len(blocks[0])
    is_bare = all(entry.constant == 0 and len(entry.terms) == 1 and entry.terms[0][1] == 1 for entry in entries)
    if len(blocks) == 1 and is_bare and len(parameters) == size * (size + 1) // 2:
        if size == 1:
            return [NonNegative(parameters, np.zeros(1), np.ones((1, 1)))]
        return [Unconstrained(np.reshape([entry.terms[0][0] for entry in entries], (size, size)))]
    cones = [_cone(structure, parameters, block) for block in blocks]
    rows = _inequalities(cones)
    if rows is None:
        return cones
    if len(parameters) == 1:
        low = max(-rows[rows[:, 1] > 0, 0], default=-np.inf)
        high = min(rows[rows[:, 1] < 0, 0], default=np.inf)
        if np.isfinite(high - low):
            return [Interval(int(parameters[0]), low, high)] if low <= high else cones
        rows = np.array([[-low, 1.0]] if np.isfinite(low) else [[high, -1.0]])
    if len(rows) == len(parameters) == np.linalg.matrix_rank(rows[:, 1:]):
        return [NonNegative(parameters, rows[:, 0], rows[:, 1:])]
    return cones


def _cone(structure: Structure, parameters: Array, block: Array) -> Cone:
    slopes = structure.coefficients[block.ravel()][:, parameters].toarray().T.reshape(-1, *block.shape)
    matrices = np.concatenate([structure.constants[block][None], slopes])
    sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    vectors, values, _ = np.linalg.svd(np.hstack(list(matrices / np.where(sizes > 0, sizes, 1))), full_matrices=False)
    if values[-1] < _ZERO:
        matrices = vectors[:, values >= _ZERO].T @ matrices @ vectors[:, values >= _ZERO]
    return Cone(parameters, matrices[0], matrices[1:])


def _inequalities(cones: Sequence[Cone]) -> Array | None:
    """Rows (offset, coefficients) of the distinct eigenvalues, if the eigenvectors do not depend on θ."""
    found = []
    for cone in cones:
        matrices = np.concatenate([cone.constant[None], cone.slopes])
        sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
        mixture = np.tensordot(np.sqrt(np.arange(len(matrices)) + np.pi), matrices / np.where(sizes > 0, sizes, 1), 1)
        vectors = np.linalg.eigh(mixture)[1]
        rotated = vectors.T @ matrices @ vectors
        rotated[np.abs(rotated) < _ZERO * sizes] = 0.0
        if np.count_nonzero(rotated) > np.count_nonzero(rotated.diagonal(axis1=1, axis2=2)):
            return None
        found.append(rotated.diagonal(axis1=1, axis2=2).T)
    rows = np.concatenate(found)
    lengths = np.abs(rows[:, 1:]).max(axis=1)
    if (rows[lengths == 0, 0] < 0).any():
        return None
    distinct: list[Array] = []
    for row in rows[lengths > 0] / lengths[lengths > 0, None]:
        if not any(np.allclose(row, other, rtol=_ZERO, atol=0) for other in distinct):
            distinct.append(row)
    return np.array(distinct)
