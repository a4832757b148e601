"""The predictive distribution of a value, from which its mean, its limits, its draws and its scores all come.

`interface` says what one offers. `normal`, `scaled` and `mixed` are those of Gaussian values, of values on a power
scale, and of the `families`. These arrays are plain, (..., T, n).

It may import `batching` and the packages below that.
"""
