"""The backward pass of Harvey, Koopman and Penzer (1998): covariances, and means.

evidence[t] is that for a shock to each site at step t, and r[t] that for a shock to each state on the
way into step t. Their variances are weight[t] and N[t], and r[T] = 0. Backwards, with L = I - K z::

    each step    N <- B' N B                     r <- B' r
    each site    weight = 1 / F + K' N K         evidence = innovation / F - K' r
                 N <- z' z / F + L' N L          r <- r + z' evidence

The paper writes u for the evidence and D for its weight. Here those letters are the model's.
With `causal`, nothing is carried from one step to the one before: each sees only its own past.
"""

from typing import Any, NamedTuple

from xmarss.core.jit.compiler import Array, ByState, RoomForRow, RoomForSquare, Square, kernel, step
from xmarss.core.jit.lanes import anywhere
from xmarss.core.jit.spans import spans
from xmarss.core.jit.views import at, expect
from xmarss.core.kalman.forward import Gains, Model, Updates
from xmarss.core.linalg.algebra import empty, workspace
from xmarss.core.linalg.small import (
    ROUNDING,
    SHARP,
    add_scaled,
    add_symmetric,
    clear_if,
    combine_rows,
    congruence,
    copy,
    copy_diagonal,
    dot,
    magnitude,
    mirror,
    multiply,
    refine,
    set_scaled,
    significant,
)


class Weights(NamedTuple):
    weight: Array  # (T, n) variances of the evidence
    N: Square  # (T + 1, m, m), if `shocks`
    V: Square  # (T + 1, m, m) variance of the state given the data, if `states`
    signal: Array  # (T, n) z V z' at the sites that told the filter nothing, if `gaps`
    signal_scale: Array  # (T, n) of its rounding error
    joint_weight: Array  # (T, n, n) covariance of the evidence, with a `lead`
    cross: ByState  # (T, n, m) cov(evidence[t], r[t + lead]), with a `lead`


class Wanted(NamedTuple):
    """What the backward pass finds besides the weight. The rest of `Weights` has no steps."""

    lead: int | None = None
    states: bool = False
    gaps: bool = False
    shocks: bool = True


class Smoothed(NamedTuple):
    evidence: Array  # (T, columns, n)
    r: ByState  # (T + 1, columns, m)


class Links(NamedTuple):
    rows: ByState  # (n + m, m) covariances with the running r: of each site's evidence, and then of r[t + 1]
    lead: int


class Work(NamedTuple):
    N: RoomForSquare
    half: RoomForSquare  # the first product of two
    V: RoomForSquare
    NK: RoomForRow
    link: RoomForRow  # cov(evidence, r) for the site just taken
    change: RoomForRow
    spare: RoomForRow


def smooth_covariances(gains: Gains, model: Model, causal: bool, wanted: Wanted) -> Weights:
    """Run the backward pass over the covariances."""
    K = gains.K
    n, m = K.shape[2:4]
    out = new_weights(K, wanted)
    out.N[:, -1] = 0.0
    covariance_pass(model, gains, int(causal), out, Links(workspace(K, n + m, m), wanted.lead or 0))
    return out if wanted.shocks else out._replace(N=out.N[:, :0])


def new_weights(K: Array, wanted: Wanted) -> Weights:
    """Room for what is wanted of the steps of these gains."""
    steps, n, m = K.shape[1:4]
    joint = 0 if wanted.lead is None else steps
    return Weights(
        weight=empty((K,), steps, n),
        N=empty((K,), steps * wanted.shocks + 1, m, m),  # or one, which the steps use in turn
        V=empty((K,), (steps + 1) * wanted.states, m, m),
        signal=empty((K,), steps * wanted.gaps, n),
        signal_scale=empty((K,), steps * wanted.gaps, n),
        joint_weight=empty((K,), joint, n, n),
        cross=empty((K,), joint, n, m),
    )


def smooth_means(innovation: Array, gains: Gains, model: Model, causal: bool) -> Smoothed:
    """Run the backward pass over the columns of a filter's innovations, from their last step."""
    steps, columns, n = innovation.shape[1:4]
    out = Smoothed(empty((innovation,), steps, columns, n), empty((innovation,), steps + 1, columns, model.B.shape[2]))
    out.r[:, -1] = 0.0
    mean_pass(model, gains, innovation, int(causal), out)
    return out


def smooth_states(filtered: Array, r: Array, gains: Gains, model: Model) -> Array:
    """(T + 1, columns, m): the mean of the state given all the data, which is the filter's plus P B' r."""
    x = empty((r,), *r.shape[1:4])
    state_pass(model, gains.P, filtered, r, x)
    return x


@kernel
def covariance_pass(model: Model, gains: Updates, causal: int, out: Weights, links: Links, work: Work) -> None:
    P, K, F_inv = gains
    steps, n, m = K.shape
    N, joint = work.N, len(out.joint_weight) > 0
    copy(N, at(out.N, steps), 1.0)
    for t in range(steps - 1, -2, -1):
        expect((K, F_inv), t)
        expect(out, t)
        if len(out.V) or len(out.signal):
            expect((P,), t)
        if causal:
            copy(N, N, 0.0)
        elif t + 1 >= model.tinitx:  # N <- B' N B
            congruence(N, at(model.B_transposed, t + 1), at(model.B, t + 1), work.half, work.spare)
        if len(out.V):
            _smooth_variance(work.V, P[t + 1], N, work.half)
            copy(out.V[t + 1], work.V, 1.0)
        if t < 0:
            break
        Z = at(model.Z, t)
        if len(out.signal):
            _signals(out.signal[t], out.signal_scale[t], Z, F_inv[t], P[t + 1], work)
        for j in range(m if joint and links.lead else 0):
            combine_rows(links.rows[n + j], at(out.N, t + 1)[j], at(model.B, t + 1))
        for i in range(n - 1, -1, -1):
            out.weight[t, i] = _absorb(Z[i], K[t, i], F_inv[t, i], work)
            if joint:
                out.joint_weight[t, i, i] = out.weight[t, i]
                set_scaled(links.rows[i], 1.0, work.link)
                _link(i, Z[i], K[t, i], links.rows[: n + m * links.lead], out.joint_weight[t], out.cross[t])
        for i in range(n if joint and not links.lead else 0):
            set_scaled(out.cross[t, i], 1.0, links.rows[i])
        copy(at(out.N, t), N, 1.0)


@step
def _smooth_variance(V: Array, P: Array, N: Array, half: Array) -> None:
    """V = P - P N P."""
    multiply(half, P, N, False)
    multiply(V, half, P, True)
    for i in range(len(P)):
        for j in spans(P, len(P)):
            V[i][j] = P[i][j] - V[i][j]
    mirror(V)
    for i in range(len(P)):
        clear_if(V[i, i] < ROUNDING * P[i, i], V, i)


@step
def _signals(out: Array, scales: Array, Z: Array, F_inv: Array, P: Array, work: Work) -> None:
    """z (P - P N P) z' for each site with 1/F = 0, which costs less than V itself."""
    Pz, NPz, variances = work.change, work.NK, work.spare
    copy_diagonal(variances, P)
    for i in range(len(Z)):
        value = scale = 0.0
        if anywhere(F_inv[i] == 0.0):
            combine_rows(Pz, Z[i], P)
            combine_rows(NPz, Pz, work.N)
            value, scale = dot(Pz, Z[i]) - dot(Pz, NPz), magnitude(Z[i], variances)
        out[i], scales[i] = significant(value, scale), scale


@step
def _absorb(z: Array, K: Array, F_inv: Any, work: Work) -> Any:
    """Take one site into N. Set its `link`, and return its weight."""
    N, NK, change = work.N, work.NK, work.change
    if not anywhere(F_inv != 0.0):
        set_scaled(work.link, 0.0, z)
        return 0.0
    combine_rows(NK, K, N)
    passed = dot(K, NK)
    weight = F_inv + passed  # 1 / F + K' N K
    for j in spans(z, len(z)):
        change[j] = 0.5 * weight * z[j] - NK[j]
        work.link[j] = weight * z[j] - NK[j]
    add_symmetric(N, z, change)  # z' z / F + L' N L = N + z' change + change' z
    gain = dot(z, K)
    sharp = 1.0 - gain < SHARP
    if anywhere(sharp):  # digits were lost: restore N K
        for k in range(len(z)):
            change[k] = z[k] * gain * F_inv + (1.0 - gain) * (NK[k] - z[k] * passed)
        refine(sharp, N, K, z, change, work.spare)
    return weight


@step
def _link(i: int, z: Array, K: Array, links: Array, joint_weight: Array, cross: Array) -> None:
    """Find the covariance of site i's evidence with all that was met before it, and carry those past it."""
    n = len(joint_weight)
    for j in range(i + 1, len(links)):
        covariance = -dot(links[j], K)
        add_scaled(links[j], covariance, z)
        if j < n:
            joint_weight[i, j] = joint_weight[j, i] = covariance
        else:
            cross[i, j - n] = covariance


@kernel
def mean_pass(model: Model, gains: Updates, innovation: Array, causal: int, out: Smoothed, r: RoomForRow) -> None:
    K, F_inv = gains.K, gains.F_inv
    for t in range(len(innovation) - 1, -1, -1):
        expect((K, F_inv, innovation, out.evidence, out.r), t)
        Z = at(model.Z, t)
        for c in range(innovation.shape[1]):
            if causal:
                set_scaled(r, 0.0, out.r[t + 1, c])
            else:
                combine_rows(r, out.r[t + 1, c], at(model.B, t + 1))
            for i in range(len(Z) - 1, -1, -1):
                out.evidence[t, c, i] = evidence = innovation[t, c, i] * F_inv[t, i] - dot(K[t, i], r)
                add_scaled(r, evidence, Z[i])
            set_scaled(out.r[t, c], 1.0, r)


@kernel
def state_pass(model: Model, P: Square, filtered: ByState, r: ByState, x: ByState, carried: RoomForRow) -> None:
    for t in range(len(x)):
        for c in range(x.shape[1]):
            if t < model.tinitx:
                set_scaled(carried, 1.0, r[t, c])
            else:
                combine_rows(carried, r[t, c], at(model.B, t))
            combine_rows(x[t, c], carried, P[t])
            add_scaled(x[t, c], 1.0, filtered[t, c])
