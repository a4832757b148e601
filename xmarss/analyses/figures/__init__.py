"""Figures to publish: any function of the complete data, the values of periods, and trends, each with its limits.

It may import `sampling`, `networks` and what `analyses` may.
"""
