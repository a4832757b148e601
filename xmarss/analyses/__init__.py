"""The analyses, labelled in and out. Each has its fields and one function, and none asks what kind of model it has.

They may import `models`, `specification`, `labels` and `core`.
"""
