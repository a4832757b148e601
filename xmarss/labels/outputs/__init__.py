"""Labelled results: their variables, a fit's fingerprint, and data on another grid.

It may import the other packages of `labels`, and `core`.
"""
