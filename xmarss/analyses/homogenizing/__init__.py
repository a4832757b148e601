"""Homogenize a network's records, and list the breaks that were found.

It may import `networks`, `labels` and `core`.
"""
