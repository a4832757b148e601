"""Draws from the posterior of θ, for many problems at once.

The filter integrates the states out, and a regression the linear parameters. What is left has few dimensions, and
hundreds of short chains explore it side by side, so that their likelihoods run as one batch. `coordinates` has the
space that they move in, with its weak priors; `density` the posterior there, with `linear`; `chains` their steps,
guided by a `mixture`; `convergence` the checks; and `sampling` runs it all.

It may import `fitting` and the packages below that.
"""
