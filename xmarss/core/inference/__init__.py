"""Moments, predictions and draws, given the data.

It may import `batching` and the packages below that.
"""
