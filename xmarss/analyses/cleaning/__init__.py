"""Screen, homogenize and fill every variable of an archive, and keep the variables in order.

`chain` runs the whole job, and `record` the steps for one variable. It may import the other analyses, `models`,
`labels` and `core`.
"""
