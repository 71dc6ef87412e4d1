"""From a file as people save it to rows of cells, and from cells to numbers and dates."""
