"""Station networks: fitting one, filling and screening with it, and running the other analyses on its neighbourhoods.

It may import what the other analyses may.
"""
