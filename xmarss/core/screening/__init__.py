"""Find faulty values: spikes, offsets and drifts, from a model's residuals.

It may import `observing` and the packages below that. Its arrays are plain, (site, time).
"""
