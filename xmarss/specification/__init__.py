"""From what the user wrote to a structure: shortcuts, expressions and templates.

It may import `labels` and `core`.
"""
