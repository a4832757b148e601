"""Turn data and a model into something that an analysis can run. Only this layer asks what kind a model is.

A `Problem` has two parts that combine. Its *observation* tells how the values follow from the model's signal, and its
*arrangement* whether the sites run together or each with its neighbours. `posing.pose` chooses both.

It may import `specification`, `labels` and `core`.
"""
