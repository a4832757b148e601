"""How the values follow from a model's signal: Gaussian, by a family, or on a network's scale.

Each kind reduces to a linear Gaussian model, and has a predictive distribution. `forecasts`, `filling` and
`validation` are written on those two, and so serve every kind.

It may import `networks`, `families` and the packages below them.
"""
