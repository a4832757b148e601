"""The ecologist's questions of a model: stability, the response to a shock, and the risk of extinction.

It may import the other analyses, `labels` and `core`.
"""
