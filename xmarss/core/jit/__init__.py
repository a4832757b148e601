"""Compiling: all that knows Numba's insides, and the cache of compiled code.

It imports nothing else of xmarss, and no other package imports Numba.
"""
