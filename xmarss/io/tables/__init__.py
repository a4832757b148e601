"""Read text and spreadsheets, in stages that each answer one question.

====================================  ===============================================================
`formats`, `text`                     Which tables does a source hold, and which lines?
`known`, `catalogue`                  Is it in a format that its publisher describes?
`rows`, `outline`, `headers`, `body`  What separates the cells, where is the table, and what names it?
`across`                              Does time run along the columns?
`times`, `parts`, `dates`, `zones`    Which columns make up the time, and what is it in UTC?
`sites`, `repeats`                    Does a column name the sites, or why else does a time repeat?
`values`, `bookkeeping`               Which columns are measurements?
`numbers`, `limits`                   Which cells are missing, or beyond a limit?
`legends`, `meanings`                 Which cells stand for something else, such as a trace?
`flags`, `companions`                 Which values are marked as bad, and what else comes with them?
`description`, `places`, `stations`   What is known of the sites, and of the units?
`files`                               Are several tables periods, or stations?
====================================  ===============================================================

`pipeline` runs the stages on a `table` of `cells`. They know `spelling` and `words`, and keep an `account` of their
choices. The package may import `labels`, `io.request` and `io.codes`.
"""
