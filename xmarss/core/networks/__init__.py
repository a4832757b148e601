"""Station networks: a small model for each site and its neighbours, with all that shapes it chosen from the data.

It may import every package of the core from `events` down. Its arrays are plain, (time, site), never packed.
"""
