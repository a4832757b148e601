"""Many series through one analysis, a slab at a time.

It may import `kalman` and the packages below that.
"""
