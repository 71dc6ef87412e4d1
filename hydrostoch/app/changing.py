"""A change such as "+20%" or "-2 m3/s", made to a value of a study in any of its forms."""

import re
from typing import Any

from hydrostoch.errors import InputError
from hydrostoch.units import known_unit, parse_quantity

_CHANGE = re.compile(r"([-+\N{MINUS SIGN}])\s*(\d+(?:[.,]\d+)?|\.\d+)\s*([^\d\s,;|].*)?")
_QUANTITY = re.compile(r"\s*([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(\S.*)")
_CANNOT = "only a quantity can be changed by so much. Type the new value whole."


def is_change(text: str) -> bool:
    found = _CHANGE.fullmatch(text)
    return bool(found and (found[3] is None or found[3] == "%" or known_unit(found[3])))


def changed(value: Any, change: str) -> Any:
    """A percentage scales every month, date and stage. An amount is added to each."""
    found = _CHANGE.fullmatch(change)
    assert found
    sign, digits, unit = 1 if found[1] == "+" else -1, found[2], found[3]

    def number(size: float, own: str | None) -> int | float:
        if unit == "%":
            size *= 1 + sign * float(digits.replace(",", ".")) / 100
        elif own is None and unit is None:
            size += sign * float(digits.replace(",", "."))
        elif own and (known := known_unit(own)):
            size += sign * parse_quantity(f"{digits} {unit or own}", known.kind)[0] / known.size
        else:
            raise InputError(_CANNOT)
        size = float(f"{size:.10g}")  # 1.1 x 3 is 3.3
        return int(size) if size.is_integer() else size

    def each(part: Any) -> Any:
        match part:
            case bool():
                raise InputError(_CANNOT)
            case int() | float():
                return number(part, None)
            case str() if part.endswith("%") and (share := _QUANTITY.fullmatch(part)):
                return f"{number(100 * parse_quantity(share[0], 'share')[0], None)}%"
            case str() if (quantity := _QUANTITY.fullmatch(part)) and known_unit(quantity[2]):
                known = known_unit(quantity[2])
                assert known
                size = parse_quantity(part, known.kind)[0] / known.size
                return f"{number(size, quantity[2])} {quantity[2]}"
            case list():
                return list(map(each, part))
            case {"by": _, "values": values}:
                return part | {"values": each(values)}
            case {"unit": own, "monthly": sizes}:
                return part | {"monthly": [number(size, own) for size in sizes]}
            case {"unit": own, "yearly": dict(sizes)}:
                return part | {"yearly": {date: number(size, own) for date, size in sizes.items()}}
            case {"formula": text} if unit == "%":
                return {"formula": f"{number(1, None)} * ({text})"}
            case {"formula": text} if unit:
                return {"formula": f"({text}) {'+' if sign > 0 else '-'} '{digits} {unit}'"}
        raise InputError(_CANNOT)

    return each(value)
