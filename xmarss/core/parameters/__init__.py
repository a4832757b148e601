"""From parameters to matrices, and gradients back.

`interface` is all that a fit knows. `linear` implements it for matrices that are linear in the
parameters, and `parts` for sums of components. `constraints`, `sizes` and `factors` are for any
implementation to build on.

It may import `inference` and the packages below that.
"""
