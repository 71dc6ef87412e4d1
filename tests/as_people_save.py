"""Write a table in the many ways that people do."""

import csv
import datetime
import io

import openpyxl
import xlwt
from odf import opendocument, table, text


def delimited(rows, delimiter=",", encoding="utf-8", end="\n"):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end).writerows(rows)
    return out.getvalue().encode(encoding)


def aligned(rows, justify=str.rjust, gap="   "):
    rows = [[str(cell) for cell in row] for row in rows]
    width = max(map(len, rows))
    widths = [max(len(row[i]) for row in rows if len(row) == width) for i in range(width)]
    lines = (gap.join(map(justify, row, widths)) if len(row) > 1 else "".join(row) for row in rows)
    return "\n".join(lines).encode()


def xlsx(rows, **other_sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "Data"
    for name, content in ({"Data": rows} | other_sheets).items():
        sheet = book[name] if name in book else book.create_sheet(name, 0)
        for row in content:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def xls(rows):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet, date = book.add_sheet("Data"), xlwt.easyxf(num_format_str="MMM-YY")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, *[date] * isinstance(cell, datetime.date))
    book.save(out)
    return out.getvalue()


def ods(rows):
    book, out, sheet = (
        opendocument.OpenDocumentSpreadsheet(),
        io.BytesIO(),
        table.Table(name="Data"),
    )
    for row in rows:
        line = table.TableRow()
        for cell in row:
            if isinstance(cell, datetime.date):
                element = table.TableCell(valuetype="date", datevalue=cell.isoformat())
            elif isinstance(cell, str):
                element = table.TableCell(valuetype="string")
            else:
                element = table.TableCell(valuetype="float", value=cell)
            element.addElement(text.P(text=str(cell)))
            line.addElement(element)
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    book.write(out)
    return out.getvalue()


def numbers_as(rows, style):
    return [
        [style(c) if isinstance(c, int | float) and at else c for at, c in enumerate(r)]
        for r in rows
    ]


def european(number):
    return f"{float(number):,}".translate(str.maketrans(",.", ".,"))


def with_notes(rows):
    titles = [["Rihand réservoir, Pipri"], ["Compiled 1976"], []]
    notes = [[], ["Source: thesis, 1976"], ["Note: 3 values were corrected"]]
    return titles + rows[:9] + [[]] + rows[9:] + notes


WAYS = {
    "csv": delimited,
    "tsv": lambda rows: delimited(rows, "\t"),
    "pipes": lambda rows: delimited(rows, "|"),
    "windows": lambda rows: delimited(with_notes(rows), ",", "cp1252", "\r\n"),
    "old mac": lambda rows: delimited(rows, end="\r"),
    "byte-order mark": lambda rows: delimited(rows, encoding="utf-8-sig"),
    "utf-16": lambda rows: delimited(with_notes(rows), "\t", "utf-16"),
    "utf-16 unmarked": lambda rows: delimited(rows, encoding="utf-16-be"),
    "semicolons": lambda rows: delimited(rows, ";"),
    "decimal commas": lambda rows: delimited(numbers_as(rows, european), ";"),
    "quoted decimal commas": lambda rows: delimited(numbers_as(rows, european)),
    "thousands": lambda rows: delimited(numbers_as(rows, "{:,}".format)),
    "thousands by space": lambda rows: delimited(
        numbers_as(rows, lambda n: f"{n:,}".replace(",", "\xa0")), ";"
    ),
    "upper case and spaces": lambda rows: delimited([[f" {c} ".upper() for c in r] for r in rows]),
    "reversed": lambda rows: delimited(rows[:1] + rows[:0:-1]),
    "shuffled": lambda rows: delimited(rows[:1] + rows[2::2] + rows[1::2]),
    "empty columns": lambda rows: delimited([["", *row, "", ""] for row in rows]),
    "aligned right": aligned,
    "aligned left": lambda rows: aligned(with_notes(rows), str.ljust),
    "aligned tightly": lambda rows: aligned(rows, gap=" "),
    "xlsx": lambda rows: xlsx(with_notes(rows), Notes=[["Read me"]]),
    "xls": xls,
    "ods": ods,
}
