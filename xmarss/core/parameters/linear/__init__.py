"""Matrices that are linear in the parameters: numbers, names and sums of them.

It may import what `parameters` may.
"""
