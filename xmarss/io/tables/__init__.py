"""Read text and spreadsheets.

It may import `labels`, and the modules of `io` that all readers share.
"""
