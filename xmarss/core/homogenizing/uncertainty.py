"""How far the errors in the neighbours' own adjustments widen those of a site.

Take each segment as a node, and join two by the weight of the steps on which they are compared. The variance of the
difference between two levels is then the resistance between their nodes; it would be less if all others were known.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from xmarss.core.homogenizing.references import References
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint

_LEAK = 1e-7  # to the ground, so that a segment that is joined to nothing is no singularity


def inflation(segments: Array, references: References) -> tuple[Array, Array]:
    """Factors on the variance of each segment's level less the last, and less the one before.

    `segments` (n, T) numbers them through the whole network.
    """
    links = _links(segments, references)
    to_last, to_previous = np.ones(links.shape[0]), np.ones(links.shape[0])
    nodes = [np.arange(row[0], row[-1] + 1) for row in segments]
    for site, own in enumerate(nodes):
        if len(own) == 1:
            continue
        checkpoint()
        near = np.concatenate([own, *(nodes[other] for other in references.shares(site, 0)[0])])
        local = links[near][:, near]
        degree = local.sum(axis=1) + _LEAK * local.sum() / len(near)
        joint = splu(sparse.csc_array(sparse.diags_array(degree) - local)).solve(np.eye(len(near), len(own)))
        here = np.arange(len(own))
        for out, other in ((to_last, np.full(len(own), here[-1])), (to_previous, np.maximum(here - 1, 0))):
            resistance = joint[here, here] + joint[other, other] - 2 * joint[here, other]
            out[own] = np.maximum(resistance / (1 / degree[here] + 1 / degree[other]), 1.0)
    return to_last, to_previous


def _links(segments: Array, references: References) -> sparse.csr_array:
    count, parts = segments[-1, -1] + 1, []
    for site, own in enumerate(segments):
        others, weights = references.shares(site, slice(None))
        weights = np.nan_to_num(weights / references.variance[site])
        for theirs, weight in zip(segments[others], weights, strict=True):
            starts = np.flatnonzero(np.diff(own + theirs, prepend=-1))
            parts.append((np.add.reduceat(weight, starts), own[starts], theirs[starts]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    links = sparse.csr_array((values, (rows, columns)), shape=(count, count))
    return sparse.csr_array(links + links.T)
