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

extensions = ["myst_parser", "sphinx.ext.autodoc"]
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


def _api() -> str:
    """Every public name, with its docstring."""
    functions, classes = [], []
    for name in hs.__all__:
        if inspect.isclass(getattr(hs, name)):
            classes += [f".. autoclass:: hydrostoch.{name}", "   :members:"]
            classes += ["   :inherited-members: BaseModel, Result, BaseException, Exception", ""]
        elif callable(getattr(hs, name)):
            functions += [f".. autofunction:: hydrostoch.{name}", ""]
    return "".join(
        "\n".join(["", f"## {title}", "", "```{eval-rst}", *lines, "```", ""])
        for title, lines in (("Functions", functions), ("Classes", classes))
    )


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("```csv\n", "```text\n")  # Pygments has no lexer for CSV
    if page == root_doc:
        source[0] += _contents(Path(__file__).with_name("manual.md").read_text("utf-8"))
    elif page == "docs/api":
        source[0] += _api()


def _is_pydantics(
    app: Sphinx, what: str, name: str, member: object, skip: bool, options: object
) -> bool:
    return skip or name.startswith("model_")


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _is_pydantics)
    app.connect("build-finished", _add_index)
