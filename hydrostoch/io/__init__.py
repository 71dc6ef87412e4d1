"""Files in and out: flows, curves, dated series, studies, and the formats that hydrostoch stores.

A user's table makes one trip:

1. `opening` finds the kind of file by its first bytes, and `tables/` makes a `Sheet` of text cells.
2. `layouts/` finds the dates and the columns that are wanted, and gives `Readings`.
3. `flow_files`, `ensemble_files` or `dated_files` turn those into the result.

NetCDF and HEC-DSS name their own axes, so they go straight to `Readings` (`series`). Curves have no
dates, and leave the trip after its first step (`curve_files`).
"""
