"""The stability of a community, its response to a shock, and the risk of a decline.

It may import `inference` and the packages below that.
"""
