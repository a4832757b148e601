"""Models that are sums of parts. Each part has a `form`, and `sums` puts them behind the interface.

It may import what `parameters` may.
"""
