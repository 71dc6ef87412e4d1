"""Figures within a page."""

import base64

from hydrostoch.report.pictures import picture
from hydrostoch.summary import Drawing


def embedded(draw: Drawing) -> str:
    return "data:image/png;base64," + base64.b64encode(picture(draw, ".png")).decode()
