"""The one filter and the one backward pass. Other packages reach them through `passes`.

It may import `model`, `linalg` and `jit`.
"""
