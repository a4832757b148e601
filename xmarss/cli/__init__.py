"""The `xmarss` command.

It may import the public interface, `io`, `report` and `labels`.
"""
