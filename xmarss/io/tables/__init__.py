"""Read text and spreadsheets, in stages that each answer one question.

====================================  ===============================================================
`formats`, `text`                     Which tables does a source hold, and which lines?
`rows`, `outline`, `headers`, `body`  What separates the cells, where is the table, and what names it?
`across`                              Does time run along the columns?
`times`, `parts`, `dates`, `zones`    Which columns make up the time, and what is it in UTC?
`sites`                               Does a column name the sites?
`values`, `bookkeeping`               Which columns are measurements?
`numbers`, `codes`, `limits`          Which cells are missing, or beyond a limit?
`description`, `places`, `stations`   What is known of the sites, and of the units?
`files`                               Are several tables periods, or stations?
====================================  ===============================================================

`pipeline` runs the stages on a `table` of `cells`. They know `spelling` and `words`, and keep an `account` of their
choices. The package may import `labels`, and `io.request`.
"""
