"""The time axis: its grid, uneven times, and the calendar's cycles.

It may import `wording`.
"""
