"""The words of errors and warnings, with their advice as data.

It imports nothing else of xmarss.
"""
