"""The recursions: NumPy arrays in, NumPy arrays out. Nothing here is public.

Imports point down between its packages, in the order of docs/architecture.md. None imports xarray.

The letters are those of Holmes (2014), with T steps, n sites and m states::

    x[t] = B x[t-1] + u + w[t]     w ~ N(0, Q)
    y[t] = Z x[t]   + a + v[t]     v ~ N(0, R)

Arrays are *packed*: their axes are (group, time, ..., lane), and a series is one lane of one group.
A group or time axis of length 1 is shared by all. Shapes in comments leave out group and lane.
State arrays have T + 1 entries: entry 0 is the start, and entry t + 1 belongs to step t.
"""
