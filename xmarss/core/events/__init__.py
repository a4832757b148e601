"""Shocks, flags and tests.

It may import `fitting`, `residuals` and the packages below those.
"""
