"""Fit a station network.

It may import what `analyses` may.
"""
