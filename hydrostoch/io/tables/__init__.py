"""From a file as people save it to rows of cells, and from cells to numbers and dates.

`text`, `workbook`, `containers` and `model_output` each make a `Sheet`. `numbers`, `dates` and
`headings` say what a cell means. Nothing here knows how a table is laid out.
"""
