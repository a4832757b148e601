"""Hide values, predict them, and score the predictions.

It may import `events` and the packages below that.
"""
