"""Models as sums of named parts: what the user writes, and the matrices that it stands for.

It may import what `specification` may.
"""
