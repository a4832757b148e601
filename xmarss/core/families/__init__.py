"""Counts, proportions, positive values, heavy tails and censored values, by expectation propagation.

Each such value is replaced by a Gaussian *pseudo-value* with a variance of its own, chosen so that the one
filter gives the right mean and variance to its signal θ. The *cavity* is the distribution of θ given all other
values, and the *tilted* distribution is the cavity times the value's likelihood.

`propagation` finds the pseudo-values. The other modules are the fit, and the analyses that need more than those.

It may import `events` and the packages below that.
"""
