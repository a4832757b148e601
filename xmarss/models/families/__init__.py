"""The observation of a model with a family, or of censored data.

It may import the modules of `models` that stand beside it, but not those that choose it.
"""
