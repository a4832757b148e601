"""Maximum likelihood, or with priors the posterior mode, for many problems at once.

θ holds the parameters as the user names them, and the optimizer moves φ, which is free of units and of
constraints. All that is known of either is `parameters.interface`. A *problem* is one series, or several
replicates that share θ but for their starts. Only `derivatives` works on packed arrays.

It may import `parameters` and the packages below that.
"""
