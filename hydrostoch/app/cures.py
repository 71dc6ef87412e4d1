"""Word the options that a message advises as the page has them: a button, or a link to the field."""

import re
from collections.abc import Collection

from flask import url_for
from markupsafe import Markup, escape

from hydrostoch.app.fields import fields_of
from hydrostoch.errors import Cure, cures_in
from hydrostoch.io.study import Inflow

# The value that a message gives for these is only an example, so no button may set it.
_EXAMPLES = {
    "unit",
    "area",
    "columns",
    "year_start",
    "century",
    "encoding",
    "decimal",
    "date_order",
}
_KEYS = {"from": "start", "until": "end"}
_OF_OPERATION = {"target", "step", "demand", "policy", "standard"}
_LINK = Markup('<a href="{}">{}</a>')
_BUTTON = Markup('<button form="cures" name="cure" value="{}={}">{}: {}</button>')


def worded(message: str, file: str | None = "inflow", here: Collection[str] = ()) -> Markup:
    """Options of reading are those of this `file`, "inflow" or "donor". `here` are the page's own."""
    pieces = cures_in(message.replace("as in --columns", "in --columns"))  # no example is shown
    return Markup().join(_cure(p, file, here) if isinstance(p, Cure) else _plain(p) for p in pieces)


def _plain(words: str) -> Markup:
    """A verb that has no page is named as what it is."""
    return Markup(
        re.sub(r"`(hydrostoch [a-z]+)`", r"<code>\1</code>, in a terminal,", escape(words))
    )


def _cure(cure: Cure, file: str | None, here: Collection[str]) -> Markup:
    key, flows = _KEYS.get(cure.option, cure.option), url_for("flows.show")
    label = key.replace("_", " ").capitalize()
    field = f'"{cure.value}" for {label}' if cure.value else f"the field {label}"
    if key in here:
        return _LINK.format(f"#option-{key}", field)
    if key in _OF_OPERATION:
        return _LINK.format(f"{url_for('scheme.show')}#operation.{key}", field)
    if file is None:  # a curve or a dated series, whose options stand beside its name
        return escape(f'the option {key} = "{cure.value or "..."}"')
    if key == "donor":
        return _LINK.format(f"{flows}#donor", "a donor")
    if key == "columns":
        return _LINK.format(f"{flows}#{file}-columns", "the lists above its first rows")
    if key not in fields_of(Inflow):
        return Markup("the command's <code>--{} {}</code>").format(
            key.replace("_", "-"), cure.value
        )
    name = f"inflow.donor.{key}" if file == "donor" else f"inflow.{key}"
    if cure.value and key not in _EXAMPLES:
        return _BUTTON.format(name, cure.value, label, cure.value)
    return _LINK.format(f"{flows}#{name}", field)
