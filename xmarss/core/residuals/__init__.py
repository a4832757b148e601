"""Model and state residuals with their joint covariance (Holmes 2014).

`harvey` and `holmes` each give the variances and the three blocks. `assembly` turns either into
the result: it normalizes, removes what does not exist, and standardizes.

It may import `parameters` and the packages below that.
"""
