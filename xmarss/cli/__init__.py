"""The `xmarss` command."""
