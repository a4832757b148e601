"""Between labelled objects and the core: the schema, validation, the time axis, and the bridge.

It may import `core`.
"""
