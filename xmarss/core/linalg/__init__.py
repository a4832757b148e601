"""Matrix algebra: on packed arrays (`algebra`), and inside kernels (`small`, `elimination`).

It may import `jit`.
"""
