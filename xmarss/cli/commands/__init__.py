"""One module for each command: a function whose signature is the options, and which returns a `Job`.

It may import `job`, `options`, `screen`, `tabular` and `figures`, which load nothing that would slow `--help`.
"""
