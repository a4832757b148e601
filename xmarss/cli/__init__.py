"""The `xmarss` command.

It may import the public interface, `io` and `labels`.
"""
