"""Fitting: the fit itself, its uncertainty, and its summary.

It may import what `analyses` may.
"""
