"""One module for each command: a function whose signature is the options, and which returns a `Job`.

It may import `job`, `options`, `networks`, `screen`, `tabular` and `figures`, which do not slow `--help`.
"""
