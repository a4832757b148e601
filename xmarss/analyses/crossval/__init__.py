"""Cross-validation: the folds, and the predictions and scores for them.

It may import what `analyses` may.
"""
