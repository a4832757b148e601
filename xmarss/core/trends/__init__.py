"""The slope of a record, and its error under the persistence of the weather.

It may import `jit`.
"""
