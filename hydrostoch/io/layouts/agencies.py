"""Agency downloads. Each is known by its structure, and rewritten as rows of site, date and flow."""

import calendar
import datetime
import re
from collections.abc import Callable, Iterator

from hydrostoch.flows.months import label
from hydrostoch.io.layouts.quantities import USGS_FLOWS
from hydrostoch.io.tables.dates import as_dates, month_named, whole
from hydrostoch.io.tables.headings import is_flow_unit, key
from hydrostoch.io.tables.numbers import is_missing, is_number, says_no_flow
from hydrostoch.io.tables.sheet import Sheet
from hydrostoch.units import known_unit

Entry = tuple[int, str, str, str]  # row of the sheet, site, date and flow
Found = tuple[str, list[Entry]] | None  # the unit and the entries, if the sheet is in this format
Row = dict[str, str]

_CANADIAN_STATION = re.compile(r"\d\d[A-Z]{2}[\dX]\d\d")
# Daily means, or else instantaneous values. "Flow" is its R package's name.
_USGS_FLOW = re.compile(rf".*({'|'.join(USGS_FLOWS)})( 00003| 00000| 00011)?|dv va|flow( inst)?")
_CDEC_FLOW = re.compile("FLO|FNF|REL|DIS|SPIL|DIV|RUN|PUMP|GEN")
_ZRXP_FIELD = re.compile(r"[#|;](SANR|SNAME|CNAME|CUNIT|RINVAL|LAYOUT)([^|;]*)")


def _records(sheet: Sheet, *needed: str) -> Iterator[tuple[int, Row]]:
    """The rows under each heading that has the `needed` keys (patterns), by key."""
    heading: list[str] = []
    for row, cells in enumerate(sheet.rows):
        if not heading and row > 300:
            return
        if not any(map(is_number, cells)):
            keys = [key(cell) for cell in cells]
            if "estacaocodigo" in needed:  # its headings run their words together
                keys = [k.replace(" ", "") for k in keys]
            if all(any(re.fullmatch(pattern, k) for k in keys) for pattern in needed):
                heading = keys
                continue
        if heading and len(cells) > 1:
            yield row, dict(zip(heading, cells + [""] * len(heading), strict=False))


def _first(record: Row, *keys: str) -> str:
    return next(filter(None, map(record.get, keys)), "")


def _comments(sheet: Sheet) -> str:
    return "\n".join(" ".join(row) for row in sheet.rows[:100] if row[0].startswith("#"))


def _last_stated(sheet: Sheet, pattern: str) -> list[str]:
    """Each row's station, where downloads are joined and each opens with a line naming its own."""
    station, stations = "flow", []
    for cells in sheet.rows:
        if match := re.match(pattern, ",".join(cells)):
            station = match[1]
        stations.append(station)
    return stations


def _one_name_a_series(entries: list[Entry], series: list[str]) -> list[Entry]:
    """Where a station has several series, each becomes a site of its own."""
    kinds: dict[str, set[str]] = {}
    for entry, name in zip(entries, series, strict=True):
        kinds.setdefault(entry[1], set()).add(name)
    return [
        (row, site if len(kinds[site]) == 1 else f"{site} {name}", date, flow)
        for (row, site, date, flow), name in zip(entries, series, strict=True)
    ]


def _only_unit(sheet: Sheet, agency: str, units: set[str]) -> str:
    if len(units) != 1:
        cause = "mixes units of flow" if units else "has no sensor that measures flow"
        raise sheet.error(f"this {agency} file {cause}. Download one series of discharge.")
    return units.pop()


def _usgs_flow(r: Row, name: str) -> str:
    lacking = not is_number(r[name]) or r[name].startswith("-999")
    return "Dry" if lacking and says_no_flow(r.get(f"{name} cd", "")) else r[name]


def _usgs(sheet: Sheet) -> Found:
    series: list[str] = []
    entries, seen = [], False
    for row, r in _records(sheet, "agency cd", "site no"):
        seen = True
        if re.fullmatch(r"\d+[sndSND]", r["agency cd"]):
            continue  # the widths of the columns
        if "mean va" in r:
            date = "-".join(r[k] for k in ("year nu", "month nu") if k in r)
            flows = {_first(r, "ts id", "dd nu"): r["mean va"]}
            if r.get("parameter cd", "60").zfill(5) not in USGS_FLOWS:
                continue
        else:
            date = _first(r, "datetime", "date", "dv dt")
            flows = {k: _usgs_flow(r, k) for k in r if _USGS_FLOW.fullmatch(k)}
        entries += [(row, r["site no"], date, flow) for flow in flows.values()]
        series += flows
    if seen and not entries:
        raise sheet.error("this USGS file has no mean discharge. Download parameter 00060.")
    return "cfs", _one_name_a_series(entries, series)


def _grdc(sheet: Sheet) -> Found:
    records = list(_records(sheet, "yyyy mm( dd)?", "value|original"))
    if not records or not ("hh mm" in records[0][1] or "GRDC" in _comments(sheet)):
        return None
    dates = [_first(r, "yyyy mm dd", "yyyy mm").removesuffix("-00") for _, r in records]
    monthly = len({date[:7] for date in dates}) == len(set(dates))
    stations = _last_stated(sheet, r"#\s*GRDC-No\.?:\s*(\d+)")
    entries = []
    for (row, r), date in zip(records, dates, strict=True):
        flow = _first(r, "value", "original")
        lacking = is_missing(flow) or flow.startswith("-999")
        code, calculated = whole(r.get("flag", "")), r.get("calculated", "")
        # A monthly flag is the percentage of days that the calculated mean rests on. A daily one
        # says that the value was corrected, or with 99 that it should not be used.
        if monthly:
            flow = calculated if lacking and code == 100 else flow
        elif code == 99:
            flow = ""
        elif lacking or (code == 1 and not calculated.startswith("-999")):
            flow = calculated or flow
        entries.append((row, stations[row], date, flow))
    return "m3/s", entries


def _camels(sheet: Sheet) -> Found:
    pattern = r"\d{7,15} [12]\d{3} \d\d? \d\d? \S+( [A-Z][\w:<>]*)?"
    fits = all(re.fullmatch(pattern, " ".join(row).strip()) for row in sheet.rows[:3])
    rows = enumerate(sheet.rows if fits else ())
    return "cfs", [(row, c[0], "-".join(c[1:4]), sheet.cell(row, 4)) for row, c in rows]


def _camels_gb(sheet: Sheet) -> Found:
    records = _records(sheet, "date", "discharge spec", "discharge vol")
    entries = [(n, r.get("gauge id", "flow"), r["date"], r["discharge vol"]) for n, r in records]
    return "m3/s", entries


def _nrfa(sheet: Sheet) -> Found:
    sections = ("file", "database", "station", "datatype", "data")
    stating = [c for c in sheet.rows if c[1:2] == ["units"] and c[0].lower() == "datatype"]
    if not stating:
        return None
    unit = _only_unit(sheet, "NRFA", {"".join(cells[2:3]) for cells in stating})
    stations = _last_stated(sheet, r"station,id,(\w+)")
    rows = [row for row, cells in enumerate(sheet.rows) if cells[0].lower() not in sections]
    return unit, [(row, stations[row], sheet.cell(row, 0), sheet.cell(row, 1)) for row in rows]


def _canada(sheet: Sheet) -> Found:
    records = list(_records(sheet, "id", "param", "date|year|mm yyyy"))
    flows = [(row, r) for row, r in records if whole(r["param"]) == 1]  # 2 is the water level
    entries = [(row, r["id"], date, flow) for row, r in flows for date, flow in _canadian_flows(r)]
    if records and not entries:
        raise sheet.error("this Water Survey of Canada file has no flows (PARAM 1), only levels.")
    return "m3/s", entries


def _canadian_flows(r: Row) -> list[tuple[str, str]]:
    """The dates and flows of a row, which may hold a day, a month or a year."""
    if months := [name for name in r if month_named(name)]:
        return [(f"{name} {r.get('year', '')}", r[name]) for name in months]
    flow = _first(r, "flow", "value", "valeur", "mean")
    parts = [r[name] for name in ("year", "month", "mm", "day", "dd") if name in r]
    date = _first(r, "date", "mm yyyy") or "-".join(parts)
    if len(parts) == 2 and "dd" in r:  # the day of the year
        year, day = whole(parts[0]) or 0, whole(parts[1]) or 0
        if 1000 < year < 9999 and 0 < day <= 365 + calendar.isleap(year):
            date = str(datetime.date(year, 1, 1) + datetime.timedelta(day - 1))
    return [(date, flow)]


def _hydat(sheet: Sheet) -> Found:
    """The same survey's database, as its web service and its R package give it."""
    discharge = "(monthly mean )?discharge( debit)?"
    entries = [
        (row, r["station number"], r["date"], flow)
        for row, r in _records(sheet, "station number", "date", discharge)
        for name, flow in r.items()
        if re.fullmatch(discharge, name) and _CANADIAN_STATION.fullmatch(r["station number"])
    ]
    entries += [
        (row, r["station number"], r["date"], r["value"])
        for row, r in _records(sheet, "station number", "date", "parameter", "value", "symbol")
        if r["parameter"].lower() == "flow"
    ]
    return "m3/s", entries


def _bom(sheet: Sheet) -> Found:
    """Its daily files head the flow with ML, meaning ML/day."""
    records = list(_records(sheet, "date", "flow|q"))
    comments = _comments(sheet)
    if not records or not ("Bureau of Meteorology" in comments or "bureau qcode" in records[0][1]):
        return None
    months = {dates[0][:2] for _, r in records if (dates := as_dates(r["date"]))[0]}
    station = re.search(r"\((\d{6}[A-Z]?|[A-Z]\d{7})\)", comments)
    site = station[1] if station else "flow"
    entries = [(row, site, r["date"], _first(r, "flow", "q")) for row, r in records]
    stated = " ".join(sheet.rows[records[0][0] - 1]) + comments
    if not re.search(r"(?i)\bML\b", stated):
        return None
    return "ML" if len(months) == len(records) else "ML/day", entries


def _is_cdec_flow(r: Row) -> bool:
    """Most of its sensors in acre-feet are of storage, so a volume must be named as a flow."""
    sensor, unit = _first(r, "sensor type", "sens short name").upper(), known_unit(r["units"])
    if unit is None or not is_flow_unit(unit) or re.search("STO|CHG|EVAP|ACC", sensor):
        return False
    return unit.kind == "rate" or not sensor or bool(_CDEC_FLOW.search(sensor))


def _imgw(sheet: Sheet) -> Found:
    """No heading. Its years and months are hydrological, from November; the last is the calendar's."""
    pattern = r"\d{9}\|.*\|\d{4}(\|\d\d?){2}(\|[^|]*){3}\|\d\d?"
    if not all(len(c) == 10 and re.fullmatch(pattern, "|".join(c).strip()) for c in sheet.rows[:3]):
        return None
    rows = [(row, cells) for row, cells in enumerate(sheet.rows) if len(cells) == 10]
    monthly = len(rows) > 3 and {whole(c[5]) for _, c in rows} <= {1, 2, 3}  # least, mean, greatest
    entries = []
    for row, (station, _, _, year, counted, day, _, flow, _, _) in rows:
        month = label(12 * (whole(year) or 0) + (whole(counted) or 0) - 3)
        date = month if monthly else f"{month}-{day:0>2}"
        if not monthly or whole(day) == 2:
            entries.append((row, station.strip(), date, "" if flow.startswith("99999") else flow))
    return "m3/s", entries


def _cdec(sheet: Sheet) -> Found:
    records = list(_records(sheet, "station id", "sensor number", "value", "units"))
    flows = [(row, r) for row, r in records if _is_cdec_flow(r)]
    if not records:
        return None
    code = _only_unit(sheet, "CDEC", {r["units"].upper() for _, r in flows})
    dated = [(n, r["station id"], _first(r, "date time", "obs date"), r["value"]) for n, r in flows]
    series = [f"{r['sensor number']}{r.get('duration', '')}" for _, r in flows]
    return {"AF": "acre-ft", "CFS": "cfs"}.get(code, code), _one_name_a_series(dated, series)


def _ana(sheet: Sheet) -> Found:
    """A row a month, with a column a day. The highest level of checking wins."""
    months: dict[tuple[str, int, int], list[tuple[int, int, Row]]] = {}
    for row, r in _records(sheet, "estacaocodigo", "data", "vazao01"):
        if not any(map(is_number, r.values())):
            continue
        date = as_dates(r["data"])[0]
        if date is None:
            raise sheet.error(f'"{r["data"]}" is not a date. Mend it.', row)
        level = whole(r.get("nivelconsistencia", "")) or 0
        months.setdefault((r["estacaocodigo"], date[0], date[1]), []).append((level, row, r))
    best = {month: max(version[0] for version in versions) for month, versions in months.items()}
    entries = [
        (row, site, f"{year:04}-{month:02}-{day:02}", r.get(f"vazao{day:02}", ""))
        for (site, year, month), versions in months.items()
        for level, row, r in versions
        if level == best[site, year, month]
        for day in range(1, calendar.monthrange(year or 2000, month)[1] + 1)
    ]
    return "m3/s", entries


def _zrxp(sheet: Sheet) -> Found:
    """WISKI's exchange format. Each series opens with comments of fields such as RINVAL-777|*|."""
    if "|*|" not in _comments(sheet) and ";*;" not in _comments(sheet):
        return None
    fields: dict[str, str] = {}
    entries, series, units = [], [], set()
    for row, cells in enumerate(sheet.rows):
        if sheet.is_comment(row):
            fields = fields if row and sheet.is_comment(row - 1) else {}
            fields |= _ZRXP_FIELD.findall(cells[0])
            continue
        unit, name = fields.get("CUNIT", ""), fields.get("CNAME", "")
        layout = fields.get("LAYOUT", "(timestamp,value)").strip("()").lower().split(",")
        known = known_unit(unit)
        if (known and not is_flow_unit(known)) or (not known and name in ("W", "H", "N")):
            continue
        flow = sheet.cell(row, layout.index("value") if "value" in layout else 1)
        invalid = fields.get("RINVAL", "-777")
        lacking = is_number(flow) and float(flow.replace(",", ".")) == float(invalid or "nan")
        site = fields.get("SANR") or fields.get("SNAME") or "flow"
        entries.append((row, site, cells[0], "" if lacking else flow))
        series.append(name)
        units.add(unit)
    return _only_unit(sheet, "ZRXP", units), _one_name_a_series(entries, series)


def _ons_fields(cells: list[str]) -> list[str]:
    """A flow has six places, so one of six digits touches the field before it."""
    fields: list[str] = []
    for cell in filter(None, cells):
        head = len(cell) % 6 if cell.isdigit() else len(cell)
        fields += filter(None, [cell[:head], *re.findall(".{6}", cell[head:])])
    return fields


def _ons(sheet: Sheet) -> Found:
    """Post, year and twelve months, with no heading. 00 pads the months to come."""
    pattern = r"\d{1,3} (19|20)\d\d( -?\d+){12}"
    if not all(re.fullmatch(pattern, " ".join(_ons_fields(row))) for row in sheet.rows[:3]):
        return None
    rows = [_ons_fields(row) for row in sheet.rows]
    last_year = {cells[0]: max(cells[1:2], default="") for cells in sorted(rows) if cells}
    entries = []
    for row, cells in enumerate(rows):
        if len(cells) != 14:
            raise sheet.error("an ONS row has a post, a year and twelve flows. Mend this one.", row)
        flows = cells[2:]
        while flows and flows[-1] == "00" and cells[1] == last_year[cells[0]]:
            flows = flows[:-1]
        post = cells[0].lstrip("0")
        entries += [(row, post, f"{cells[1]}-{m:02}", flow) for m, flow in enumerate(flows, 1)]
    return "m3/s", entries


_FORMATS: dict[str, Callable[[Sheet], Found]] = {
    "USGS RDB": _usgs,
    "GRDC": _grdc,
    "CAMELS": _camels,
    "CAMELS-GB": _camels_gb,
    "UK NRFA": _nrfa,
    "Water Survey of Canada": _canada,
    "Water Survey of Canada (HYDAT)": _hydat,
    "Australian BoM": _bom,
    "CDEC": _cdec,
    "ANA HidroWeb": _ana,
    "IMGW": _imgw,
    "ONS": _ons,
    "WISKI ZRXP": _zrxp,
}


def as_plain_table(sheet: Sheet) -> Sheet | None:
    """An agency's file as a table of site, date and flow; None for any other file."""
    for agency, recognise in () if sheet.named_by_user else _FORMATS.items():
        if (found := recognise(sheet)) and found[1]:
            unit, entries = found
            # A line of words above the first date would be taken for the table's heading.
            dated = (at for at, entry in enumerate(entries) if re.search(r"\d", entry[2]))
            entries = entries[next(dated, 0) :]
            sheet.notes.append(f"Format: {agency}.")
            heading = ["site", "date", f"flow [{unit}]" if unit else "flow"]
            rows = [heading, *([*entry[1:]] for entry in entries)]
            plain = sheet.rewritten(rows, [entries[0][0], *(entry[0] for entry in entries)])
            if agency == "GRDC" or plain.delimiter == " ":
                plain.delimiter = "\t"  # not aligned text, nor semicolons with decimal commas
            if agency == "CDEC":
                plain.options = plain.options.replace(decimal=plain.options.decimal or ".")
            return plain
    return None
