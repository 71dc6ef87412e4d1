"""The manual as a site: `make docs`.

The sources are the repository's own Markdown files, so their links work in both places.
"""

import inspect
import posixpath
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import hydrostoch as hs

project = "hydrostoch"
copyright = "The hydrostoch developers"
release = hs.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "datasets/README.md",
    "docs/*.md",
    "docs/tasks/*.md",
]
myst_heading_anchors = 4
smartquotes = False  # it would turn the hyphens of an option into a dash
html_theme = "furo"
html_title = f"hydrostoch {release}"
html_copy_source = False

default_role = "literal"  # docstrings put code between single backticks
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # spelt out, they are longer than the docstrings
napoleon_google_docstring = False  # ours are in NumPy's style
napoleon_use_ivar = True  # attributes stand in one list, as parameters do
napoleon_use_rtype = False
python_maximum_signature_line_length = 88


def _contents(manual: str) -> str:
    """The sidebar: the pages of the manual's tables, in their order."""
    links = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", manual, re.MULTILINE)
    pages = ["docs/manual", *(posixpath.normpath(f"docs/{link}") for link in links)]
    tasks = [page for page in pages if "/tasks/" in page]
    groups = {"Tasks": tasks, "Reference": [page for page in pages if page not in tasks]}
    groups["Reference"].insert(groups["Reference"].index("docs/python") + 1, "docs/api")
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```", ""])
        for caption, names in groups.items()
    )


def _api(interface: str) -> str:
    """Every public name with its docstring, under the subjects of the table in python.md."""
    rows = re.findall(r"^\| \[?([A-Z][\w ]+)\S* \| (`.*) \|$", interface, re.MULTILINE)
    # In brackets stand the methods of a class, which may have the name of a function.
    subjects = {
        subject: re.findall(r"`(\w+)`", re.sub(r" \(.*?\)(?=,|$)", "", names))
        for subject, names in rows
    }
    subjects["Errors"] = [name for name in hs.__all__ if name.endswith(("Error", "Warning"))]
    lines = []
    for subject, names in subjects.items():
        if public := [name for name in names if name in hs.__all__]:
            lines += ["", f"## {subject}", "", "```{eval-rst}", *map(_entry, public), "```"]
    return "\n".join([*lines, ""])


def _entry(name: str) -> str:
    if not inspect.isclass(getattr(hs, name)):
        return f".. autofunction:: hydrostoch.{name}\n"
    return (
        f".. autoclass:: hydrostoch.{name}\n"
        "   :members:\n"
        "   :inherited-members: BaseModel, BaseException, Exception\n"
    )


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("```csv\n", "```text\n")  # Pygments has no lexer for CSV
    if page == root_doc:
        source[0] += _contents(Path(__file__).with_name("manual.md").read_text("utf-8"))
    elif page == "docs/api":
        source[0] += _api(Path(__file__).with_name("python.md").read_text("utf-8"))


def _is_internal(
    app: Sphinx, what: str, name: str, member: object, skip: bool, options: object
) -> bool:
    """A method is for users if its docstring says what it returns. Keys are under Parameters."""
    is_for_users = inspect.isroutine(member) and "Returns\n---" in (inspect.getdoc(member) or "")
    return skip or name.startswith("model_") or not (is_for_users or name == "plot")


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("build-finished", _add_index)
