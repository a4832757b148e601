"""From parameters to matrices, and gradients back.

It may import `inference` and the packages below that.
"""
