"""The total over a monitoring scheme's sites, where many were not counted, with its index and its slope.

`scheme` fits the default model, whose `noise` is one of two families and whose Gaussian part is a `panel`. `imputation`
draws what was missed, from that and the `ratios` or from a user's model, and `totals` reads the results off the draws.

It may import `observing` and the packages below that.
"""
