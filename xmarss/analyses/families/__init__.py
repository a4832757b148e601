"""Models with a family, and censored data: their problem, and what it runs in place of each Gaussian analysis.

It may import what `analyses` may.
"""
