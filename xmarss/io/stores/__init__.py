"""NetCDF files and Zarr stores as containers: open, check and write them, whatever they hold.

It may import `io.atomic` and `labels`.
"""
