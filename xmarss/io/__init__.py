"""Files. These modules know only the public interface.

It may import `labels`.
"""
