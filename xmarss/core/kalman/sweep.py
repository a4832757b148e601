"""The compiled driver: the same passes, over a stretch of steps at a time, so that their arrays stay in the cache.

A sweep filters each stretch in turn, and leaves a mark with the state at its end. It then goes back through them. The
last few are still kept; an earlier one is filtered again from its mark, which costs less than memory would. Each is
then smoothed, and handed to the analysis, whose kernel is a loop of this form::

    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            found = smooth_stretch(sweep, here, work)

The results are those of `passes`, bit for bit. It takes lanes, a diagonal R, and all the data at once.
"""

from typing import NamedTuple

from xmarss.core.jit.compiler import Array, ByState, RoomForRow, Square, step
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.jit.transfer import gather
from xmarss.core.jit.views import assign, part
from xmarss.core.kalman import backward, forward
from xmarss.core.kalman.backward import Links, Smoothed, Weights
from xmarss.core.kalman.corrections import Columns, correct_weights
from xmarss.core.kalman.forward import Filter, Filtered, Inputs, Model, Totals, Updates
from xmarss.core.kalman.initial_state import Triangle, add_rows, invert, open_triangle
from xmarss.core.kalman.passes import add_squares
from xmarss.core.linalg.algebra import ADD, SET, product
from xmarss.core.linalg.small import combine_rows, dot, set_scaled

_GONE = 1e-30  # a column of the start that is this small, in standard deviations, is set to zero


class State(NamedTuple):
    """What the filter goes on from. The first axis has one entry, or one for each mark."""

    P: Square
    x: ByState
    columns: ByState  # of the start


class Kept(NamedTuple):
    """The filter's arrays for the last few stretches, which take the slots of their first axis in turn."""

    y: Array  # (slots, length, n)
    values: Array  # the same memory, as one column
    gains: Updates
    filtered: Filtered
    columns: Filtered


class Regression(NamedTuple):
    """That of `initial_state`, on the k components of δ."""

    precision: Array  # (k,)
    nothing: Inputs  # zeros, to filter the columns with
    triangle: Triangle
    evidence: Array  # (columns, k)
    root: Array  # (1, k, k)
    pivots: Array  # (k,)
    delta: Array  # (1, columns, k)


class Carried(NamedTuple):
    """What the backward pass brings from the next stretch."""

    N: Square
    r: ByState
    columns: ByState


class Room(NamedTuple):
    """The backward pass's arrays for one stretch. Those of states have no steps unless they are wanted."""

    weights: Weights
    links: Links
    smoothed: Smoothed
    states: ByState
    known_weight: Array
    known_N: Square
    rotated: Filtered  # the columns, for independent errors in δ
    columns: Smoothed
    column_states: ByState


class Sums(NamedTuple):
    totals: Totals
    squares: Array  # (1,) of the innovations over √F
    last: Array  # (1,) of the last state and its variances, which shows an overflow


class Sweep(NamedTuple):
    model: Model
    a: Array
    u: ByState
    start: State
    y: Array  # plain
    steps: int
    turns: int
    shared_gains: Updates  # plain, and without entries unless all series have the same
    shared_weights: Weights
    marks: State
    kept: Kept
    regression: Regression
    carried: Carried
    room: Room
    sums: Sums
    repeated: Totals  # takes those of a stretch that is filtered again


class Work(NamedTuple):
    forward: forward.Work
    backward: backward.Work
    row: RoomForRow


class Stretch(NamedTuple):
    """Views whose step 0 is the series' step `first`."""

    first: int
    steps: int
    final: bool  # whether the filter's output is corrected for the start, and ready to be smoothed
    reached: bool  # by the columns of the start
    model: Model  # its matrices go on for one step more
    a: Array
    y: Array
    gains: Updates
    filtered: Filtered
    columns: Filtered


class Found(NamedTuple):
    """The backward pass over a stretch."""

    smoothed: Smoothed
    states: Array
    weights: Weights
    known_weight: Array  # these two are without the start's correction
    known_N: Array
    columns: Columns  # if the stretch is `reached`


@step
def filter_stretch(sweep: Sweep, turn: int, work: Work) -> Stretch:
    count, slots = len(sweep.marks.P) - 1, len(sweep.kept.y)
    number = min(turn, sweep.turns - 1 - turn)
    if turn == 0:
        _begin(sweep)
    here = _stretch(sweep, number, turn >= count - 1)
    if turn < count or number < count - slots:
        _filter(sweep, here, number, turn < count, work)
    if turn < count:
        _regress(sweep.regression, here, sweep.marks.columns[number + 1])
    if turn == count - 1:
        _solve(sweep, work.row)
    if here.final:
        if here.reached:
            product(sweep.regression.delta, here.columns.x, ADD, here.filtered.x)
            product(sweep.regression.delta, here.columns.innovation, ADD, here.filtered.innovation)
        add_squares(here.filtered.innovation, here.gains.F_inv, sweep.sums.squares)
    return here


@step
def _begin(sweep: Sweep) -> None:
    assign(sweep.marks.P[0], sweep.start.P)
    assign(sweep.marks.x[0], sweep.start.x)
    assign(sweep.marks.columns[0], sweep.start.columns)
    assign(sweep.carried.N, 0)
    assign(sweep.carried.r, 0)
    assign(sweep.carried.columns, 0)
    assign(sweep.regression.evidence, 0)
    open_triangle(sweep.regression.precision, sweep.regression.triangle)


@step
def _stretch(sweep: Sweep, number: int, final: bool) -> Stretch:
    kept, model, slot = sweep.kept, sweep.model, number % len(sweep.kept.y)
    first = number * kept.y.shape[1]
    steps = min(kept.y.shape[1], sweep.steps - first)
    B, B_transposed, Q, Z, R, a = part((*model[:5], sweep.a), first, first + steps + 1)
    y, K, F_inv = part((kept.y[slot], kept.gains.K[slot], kept.gains.F_inv[slot]), 0, steps)
    innovation, responses = part((kept.filtered.innovation[slot], kept.columns.innovation[slot]), 0, steps)
    P, x, columns = part((kept.gains.P[slot], kept.filtered.x[slot], kept.columns.x[slot]), 0, steps + 1)
    reached = False
    for column in range(columns.shape[1]):
        for j in range(columns.shape[2]):
            reached |= anywhere(sweep.marks.columns[number, column, j] != 0.0)
    model = Model(B, B_transposed, Q, Z, R, model.tinitx - first)
    filtered = Filtered(x, innovation), Filtered(columns, responses)
    return Stretch(first, steps, final, reached, model, a, y, Updates(P, K, F_inv), *filtered)


@step
def _filter(sweep: Sweep, here: Stretch, number: int, onward: bool, work: Work) -> None:
    """From one mark to the next."""
    marks, gains, length = sweep.marks, here.gains, sweep.kept.y.shape[1]
    gather(sweep.y, here.first, here.y, here.first + (length if onward else -length))
    if sweep.shared_gains.K.shape[1]:
        gather(sweep.shared_gains, here.first, gains, here.first)
    else:
        assign(gains.P[0], marks.P[number])
        forward.covariance_pass(
            here.y, here.model, gains, sweep.sums.totals if onward else sweep.repeated, work.forward
        )
        assign(marks.P[number + 1], gains.P[here.steps])
    through = Filter(here.model.B, here.model.Z, gains.K, here.model.tinitx)
    values, u = sweep.kept.values[number % len(sweep.kept.y)], part(sweep.u, here.first, sweep.steps)
    assign(here.filtered.x[0], marks.x[number])
    forward.mean_pass(Inputs(values, here.a, u, sweep.start.x), through, here.filtered, work.row)
    assign(marks.x[number + 1], here.filtered.x[here.steps])
    if here.reached:
        assign(here.columns.x[0], marks.columns[number])
        forward.mean_pass(sweep.regression.nothing, through, here.columns, work.row)


@step
def _regress(regression: Regression, here: Stretch, mark: Array) -> None:
    """Take a stretch into the regression, and mark what is left of the columns after it."""
    assign(mark, 0)
    if not here.reached:
        return
    innovation, responses, F_inv = here.filtered.innovation, here.columns.innovation, here.gains.F_inv
    for t in range(here.steps):
        add_rows(responses[t], F_inv[t], regression.triangle)
        for c in range(innovation.shape[1]):
            for k in range(len(mark)):
                entry = 0.0
                for i in range(F_inv.shape[1]):
                    entry += innovation[t, c, i] * (responses[t, k, i] * F_inv[t, i])
                regression.evidence[c, k] += entry
    x, P = here.columns.x[here.steps], here.gains.P[here.steps]
    for k in range(len(mark)):
        for j in range(len(P)):
            gone = x[k, j] * x[k, j] <= _GONE**2 * regression.triangle.norms[k] * P[j, j]
            mark[k, j] = where(gone, 0.0, x[k, j])


@step
def _solve(sweep: Sweep, row: Array) -> None:
    """At the last step: estimate δ, and sum the last state."""
    regression, marks = sweep.regression, sweep.marks
    root, spare = regression.root[0], regression.triangle.row
    invert(regression.triangle.U, regression.triangle.norms, root, regression.pivots)
    for c in range(len(regression.evidence)):
        for k in range(len(root)):
            spare[k] = -dot(regression.evidence[c], root[k])
        combine_rows(regression.delta[0, c], spare, root)
    set_scaled(row, 1.0, marks.x[len(marks.x) - 1, 0])
    for j in range(len(row)):
        sweep.sums.last[0] += row[j] + marks.P[len(marks.P) - 1, j, j]


@step
def smooth_stretch(sweep: Sweep, here: Stretch, work: Work) -> Found:
    room, steps = sweep.room, here.steps
    weights = _weigh(sweep, here, work)
    smoothed = Smoothed(part(room.smoothed.evidence, 0, steps), part(room.smoothed.r, 0, steps + 1))
    states, column_states, known_N = part((room.states, room.column_states, room.known_N), 0, steps + 1)
    _smooth(here, here.filtered, sweep.carried.r, smoothed, states, work.row)
    columns = Columns(part(room.columns.evidence, 0, steps), part(room.columns.r, 0, steps + 1), column_states)
    if not here.reached:
        return Found(smoothed, states, weights, weights.weight, weights.N, columns)
    rotated = Filtered(part(room.rotated.x, 0, steps + 1), part(room.rotated.innovation, 0, steps))
    product(sweep.regression.root, here.columns.innovation, SET, rotated.innovation)
    if len(column_states):
        product(sweep.regression.root, here.columns.x, SET, rotated.x)
    _smooth(here, rotated, sweep.carried.columns, Smoothed(columns.evidence, columns.r), column_states, work.row)
    known_weight = part(room.known_weight, 0, steps)
    assign(known_weight, weights.weight)
    assign(known_N, weights.N)
    correct_weights(columns, here.model.Z, room.links.lead, weights)
    return Found(smoothed, states, weights, known_weight, known_N, columns)


@step
def _weigh(sweep: Sweep, here: Stretch, work: Work) -> Weights:
    """The backward pass over the covariances."""
    weight, _, _, signal, scale, joint_weight, cross = part(sweep.room.weights, 0, here.steps)
    N, V = part((sweep.room.weights.N, sweep.room.weights.V), 0, here.steps + 1)
    weights = Weights(weight, N, V, signal, scale, joint_weight, cross)
    if sweep.shared_gains.K.shape[1]:
        gather(sweep.shared_weights, here.first, weights, here.first)
    else:
        assign(N[here.steps], sweep.carried.N)
        backward.covariance_pass(here.model, here.gains, 0, weights, sweep.room.links, work.backward)
        assign(sweep.carried.N, N[0])
    return weights


@step
def _smooth(here: Stretch, filtered: Filtered, carried: Array, out: Smoothed, states: Array, row: Array) -> None:
    """The backward pass over some columns of means."""
    assign(out.r[here.steps], carried)
    backward.mean_pass(here.model, here.gains, filtered.innovation, 0, out, row)
    assign(carried, out.r[0])
    backward.state_pass(here.model, here.gains.P, filtered.x, out.r, states, row)
