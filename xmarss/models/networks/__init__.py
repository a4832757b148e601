"""Station networks: their layout, their observation, and their two arrangements.

It may import the modules of `models` that stand beside it, but not those that choose it.
"""
