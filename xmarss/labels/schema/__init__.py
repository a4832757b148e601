"""What a model Dataset holds, what counts as missing, and the version of the format.

It may import `wording`.
"""
