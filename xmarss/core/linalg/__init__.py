"""Matrix algebra: on packed arrays (`algebra`), and inside kernels (`small`).

It may import `jit`.
"""
