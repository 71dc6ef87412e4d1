"""Flows from CF NetCDF, found by the names of dimensions and by `units`, never by position."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hydrostoch.errors import InputError, listing
from hydrostoch.files import placed
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.record import site_columns
from hydrostoch.io import cf_time, frames
from hydrostoch.io.series import FlowSeries, file_unit, usual_unit
from hydrostoch.io.tables.sheet import FlowOptions, check_cells, flag
from hydrostoch.units import unit_from_cf

_TRACE = re.compile(
    r"reali[sz]ation|member|^ens|trace|scenario|replicate|simulation|^(run|number)s?$"
)
_SITE = re.compile(r"site|station|gau?ge|location|basin|catchment|reach|feature|rivid|^(sub)?id$")
_GRID = re.compile(r"r?(lat|lon)(g?itude)?|[xy]")
_FLOW = re.compile(r"flow|runoff|discharge|water_volume_transport|\b(q|q_?obs|q_?sim|qtot|mrro)\b")
_OTHER = re.compile(r"storage|content|precip|rainfall|evap|\bstage|\blevel|height|velocity|error")
_FILL = 9e36  # the library's own fill value, where a file declares none, is above this


def netcdf_series(content: bytes, name: str, options: FlowOptions, traces: bool) -> FlowSeries:
    """A dimension whose name tells nothing counts the `traces` if those are sought, or else sites."""
    with frames.opened_netcdf(content, name) as (dataset, stamp), placed(name):
        time = cf_time.time_name(dataset)
        check_cells("its time axis", dataset[time].size)
        periods, along = cf_time.periods(dataset, time, options.stamped), dataset[time].dims[0]
        # A record of our own has a variable for each site, whose name NetCDF may not allow in full.
        titles = frames.variable_names((stamp or {}).get("columns", ()), along)
        variables, wanted = _flow_variables(dataset, along, options, titles)
        arrays = {title: _arranged(dataset, own, along, traces) for title, own in variables.items()}
        if len(arrays) > 1 and any(labels for _, labels in arrays.values()):
            cure = f"Choose one: {flag('site', next(iter(arrays)))}."
            raise InputError(f"it has several variables of flow ({listing(arrays)}). {cure}")
        sites = {title: labels or [title] for title, (_, labels) in arrays.items()}
        columns = [(site, title, at) for title in sites for at, site in enumerate(sites[title])]
        if wanted:
            columns = [columns[at] for at in site_columns([c[0] for c in columns], wanted)]
        parts, units, assumptions = [], [], list(periods.assumptions if stamp is None else ())
        for title, (array, _) in arrays.items():
            if not (places := [place for _, of, place in columns if of == title]):
                continue
            count = array.size // math.prod(array.sizes.get(d, 1) for d in ("time", "site"))
            check_size(count, len(periods.starts) if periods.step == "month" else 0, len(columns))
            if periods.step != "month":
                check_cells("it", count * len(periods.starts) * len(columns))
            if extreme := _extreme(array):
                assumptions += [_of_extremes(title, extreme, options)]
            stated = file_unit(f'"{title}"', str(array.attrs.get("units", "")), options.unit)
            unit, factor = usual_unit(stated, periods.step, periods.seconds)
            values = _values(array, places)[:, periods.order]
            values *= factor
            parts.append(values)
            units += [unit] * len(places)
        if len({len(part) for part in parts}) > 1:
            raise InputError(f"{listing(arrays)} differ in their traces. Choose one with --site.")
        return FlowSeries(
            values=parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2),
            step=periods.step,
            starts=periods.starts,
            sites=[site for title in arrays for site, of, _ in columns if of == title],
            units=units,
            stamp=stamp,
            notes=[f"NetCDF variables: {listing(arrays)}."],
            assumptions=assumptions,
        )


def _extreme(array: Any) -> str:
    """What `cell_methods` does over time, if that is no mean or sum."""
    methods = str(array.attrs.get("cell_methods", ""))
    over_time = r"(?i)\b(?:time|t|date|day|month):\s*(?:\w+:\s*)*"
    found = re.search(over_time + r"(max|min|median|mode|range|var|standard)\w*", methods)
    return found[0].rpartition(":")[2].strip() if found else ""


def _of_extremes(title: str, extreme: str, options: FlowOptions) -> str:
    if title.casefold() not in map(str.casefold, options.site):
        raise InputError(
            f'"{title}" is the {extreme} of each period by its cell_methods, and not its mean flow. '
            f"Use a file of means; or, to read it even so, name it: {flag('site', title)}."
        )
    return f'"{title}" is the {extreme} of each period, and not its mean. Volumes will be wrong.'


def _evidence(array: Any, alone: bool, own: bool) -> int:
    """2 for a rate of flow, 1 for what else shows that it is one, and otherwise 0."""
    attributes = array.attrs
    names = (array.name, attributes.get("standard_name"), attributes.get("long_name"))
    words = " ".join(str(name) for name in names if name).lower()
    if (own and "cell_methods" in attributes) or str(names[1]).endswith("in_river_channel"):
        return 2
    if _OTHER.search(words):
        return 0
    unit = unit_from_cf(str(attributes.get("units", "")))
    if unit and unit.kind == "rate":
        return 2
    if unit and unit.kind != "volume":  # a stage or a speed may be called flow depth or flow speed
        metres = unit.size == 1 and "runoff" not in words
        return int(bool(_FLOW.search(words)) and not metres)
    if unit:
        summed = "sum" in str(attributes.get("cell_methods"))
        return int(alone or summed or bool(_FLOW.search(words)))
    return int(alone or ("units" not in attributes and bool(_FLOW.search(words))))


def _flow_variables(
    dataset: Any, along: str, options: FlowOptions, titles: dict[str, str]
) -> tuple[dict[str, Any], Sequence[str]]:
    """The variables to read, by title, and the rest of `options.site`, which names sites."""
    attributes = [variable.attrs for variable in dataset.variables.values()]
    helpers = " ".join(f"{a.get('bounds')} {a.get('ancillary_variables')}" for a in attributes)
    found = {
        titles.get(name, str(name)): array
        for name, array in dataset.data_vars.items()
        if along in array.dims
        and array.dtype.kind in "fiu"
        and name not in helpers.split()
        and not str(name).endswith(("_bnds", "_bounds"))
        and " since " not in str(array.attrs.get("units"))
    }
    folded = {title.casefold(): title for title in found}
    if named := [folded[site.casefold()] for site in options.site if site.casefold() in folded]:
        rest = [site for site in options.site if site.casefold() not in folded]
        if not rest or any(found[title].ndim > 1 for title in named):
            return {title: found[title] for title in named}, rest
    scores = {title: _evidence(a, len(found) == 1, a.name in titles) for title, a in found.items()}
    # Any mean ranks above any maximum.
    scores = {title: scores[title] * (1 if _extreme(a) else 3) for title, a in found.items()}
    if not found:
        raise InputError(f'it has no numbers along "{along}". Store the flows as a variable.')
    if not (best := max(scores.values())):
        shown = listing((f"{t} [{a.attrs.get('units', 'no unit')}]" for t, a in found.items()), 20)
        cure = f"Name the one that is: {flag('site', next(iter(found)))}."
        raise InputError(f"none of its variables is clearly a flow: {shown}. {cure}")
    return {title: found[title] for title in found if scores[title] == best}, options.site


def _arranged(dataset: Any, array: Any, along: str, traces: bool) -> tuple[Any, list[str]]:
    """The variable with dimensions named trace, time and site, and the names of its sites."""
    roles, unknown = {"time": along}, []
    for dim in (dim for dim in array.dims if dim != along):
        standard = str(dataset[dim].attrs.get("standard_name"))
        if _SITE.search(dim.lower()) or _identifier(dataset, (dim,)) is not None:
            role = "site"
        else:
            role = "trace" if _TRACE.search(dim.lower()) or standard == "realization" else ""
        if role and role not in roles:
            roles[role] = dim
        elif array.sizes[dim] == 1:
            array = array.isel({dim: 0})
        else:
            unknown.append(dim)
    free = [role for role in (["trace", "site"] if traces else ["site"]) if role not in roles]
    if len(unknown) > 1 or (unknown and (not free or _GRID.fullmatch(unknown[0].lower()))):
        raise InputError(
            f'"{array.name}" runs along {listing(unknown)}, which are not known as sites or traces. '
            'Save one point of them, or rename them "site" and "realization".'
        )
    roles |= dict(zip(free, unknown, strict=False))
    labels = _site_names(dataset, array, roles.get("site"))
    bare = array.drop_vars(list(array.coords))
    return bare.rename({dim: role for role, dim in roles.items() if dim != role}), labels


def _identifier(dataset: Any, dims: tuple[str, ...]) -> Any:
    marked = (v for v in dataset.variables.values() if v.attrs.get("cf_role") == "timeseries_id")
    return next((variable for variable in marked if variable.dims == dims), None)


def _site_names(dataset: Any, array: Any, dim: str | None) -> list[str]:
    """The first of these that tells the sites apart: CF's identifier, the coordinate, a name."""
    dims = (dim,) if dim else ()
    named = [
        variable
        for name, variable in sorted(dataset.variables.items(), key=lambda item: item[0] != dim)
        if variable.dims == dims
        and (name == dim or variable.dtype.kind in "OSU")
        and (name == dim or _SITE.search(name.lower()) or (dim and "name" in name.lower()))
    ]
    for variable in (_identifier(dataset, dims), *named):
        cells = [] if variable is None else np.ravel(variable.values).tolist()
        names = [c.decode(errors="replace").strip() if type(c) is bytes else str(c) for c in cells]
        if names and len(set(names)) == len(names):
            return names
    return [f"site {i + 1}" for i in range(array.sizes[dim])] if dim else []


def _values(array: Any, places: list[int]) -> Any:
    """(trace, time, site), with NaN for what the file marks as missing or invalid."""
    chosen = (array.isel(site=places) if "site" in array.dims else array).load()
    lacking = [dim for dim in ("trace", "site") if dim not in chosen.dims]
    values = np.array(chosen.expand_dims(lacking).transpose("trace", "time", "site"), dtype=float)
    attributes, packing = array.attrs, array.encoding
    ends = (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
    # CF states the valid range of packed data before unpacking.
    span = np.array(attributes.get("valid_range", ends), dtype=float)
    low, high = sorted(span * packing.get("scale_factor", 1) + packing.get("add_offset", 0))
    slack = abs(packing.get("scale_factor", 0)) / 2
    values[np.abs(values) > _FILL] = np.nan
    outside = (values < low - slack) | (values > high + slack)
    if outside.any() and (outside | np.isnan(values)).all():
        raise InputError(
            f'every value of "{array.name}" lies outside its valid_range, {low:g} to {high:g}. Correct '
            "that attribute, or remove it."
        )
    values[outside] = np.nan
    return values
