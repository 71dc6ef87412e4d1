"""Figures as files, drawn without pyplot or a screen."""

import io
import warnings

from hydrostoch import plotting
from hydrostoch.summary import Drawing

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def picture(draw: Drawing, suffix: str) -> bytes:
    from matplotlib.figure import Figure

    figure, content = Figure(figsize=plotting.SIZE, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `fonts` has said so more plainly
        maker = {"Software": "hydrostoch"} if suffix == ".png" else None  # so we know it as ours
        figure.savefig(content, format=suffix.lstrip("."), dpi=150, metadata=maker)
    return content.getvalue()
