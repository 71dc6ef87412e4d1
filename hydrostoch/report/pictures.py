"""Figures as files, drawn without pyplot or a screen."""

import io
import warnings

from hydrostoch import plotting
from hydrostoch.summary import Drawing

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
DOTS_PER_INCH = 150


def picture(draw: Drawing, suffix: str) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure, content = Figure(plotting.SIZE, DOTS_PER_INCH, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `fonts` has said so more plainly
        if suffix == ".png":  # `savefig` would draw it twice
            maker = {"Software": "hydrostoch"}
            FigureCanvasAgg(figure).print_png(content, metadata=maker)  # type: ignore[no-untyped-call]
        else:
            figure.savefig(content, format=suffix.lstrip("."))
    return content.getvalue()
