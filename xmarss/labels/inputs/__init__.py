"""Data, covariates and matrices as users have them, checked and matched by label.

It may import `time`, `schema`, `wording` and `core`.
"""
