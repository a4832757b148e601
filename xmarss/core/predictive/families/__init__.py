"""The distributions of counts, proportions, positive values, heavy tails and censored values, given their signal θ.

`interface` says what is asked of one, and `values` lays them over the sites. It may import `model` and `jit`.
"""
