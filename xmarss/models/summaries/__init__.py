"""Each kind of model in words and in tables. `describe` chooses among them.

It may import `kinds`, `block` and `networks`.
"""
