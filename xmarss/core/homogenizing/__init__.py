"""Find the lasting shifts in each record of a network, by comparison with its neighbours, and size them.

A record is its seasons, plus a level that jumps at breaks, plus weather. Its *contrast* is the record less a
weighted mean of its adjusted neighbours, which takes out the weather and the climate that they share. Arrays are
(site, time), and NaN is missing.

`adjustment` averages long records over `blocks`, in which `breaks` searches, and `applying` goes back to their steps.

May import `networks`, and the packages below it.
"""
