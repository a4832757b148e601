"""The matrices of a model, their checks, and the status of a series.

It may import `jit`.
"""
