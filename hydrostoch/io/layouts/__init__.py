"""From a sheet of cells to dated values. Start at `finding.find_readings`.

Most layouts are first rewritten as a table with a row a date, which is then read in five steps.

>>> import io
>>> from hydrostoch.io.flow_files import read_flows
>>> text = '''Larch Creek at the weir
... Date,Water year,Stage (m),Flow (cfs),Flag
... 2001-10,2002,1.2,35.5,A
... 2001-11,2002,1.4,-999,M
... 2001-12,2002,1.9,80.0,A
... Mean,,1.5,57.8,'''
>>> record = read_flows(io.StringIO(text))
>>> record.sites, record.unit, record.values.ravel().tolist()
(('Flow',), 'cfs', [35.5, nan, 80.0])

1. `timing_search` finds the dates: here the first column. The rows that have one are the data.
2. `column_headings` goes up from the first of those to the heading, and joins it with any units.
3. `column_roles` chooses the flows. "Water year" and "Flag" only keep the books, and "Stage" is
   another quantity, which leaves "Flow".
4. `other_rows` checks that no row without a date holds data. "Mean" is a summary, so it may go.
5. `periods` puts the values in order, and gathers any days into months.

Three rules hold throughout. What the file shows is a note. What had to be assumed is a warning. Where
two meanings are as likely, the file is refused, with the option that settles it.
"""
