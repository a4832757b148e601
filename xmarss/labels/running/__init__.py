"""The one bridge to NumPy, and what a run needs: memory, threads, progress and a way to stop.

It may import `schema`, `wording` and `core`.
"""
