"""Find installed fonts for names that Matplotlib's own font cannot draw, as in Hindi or Chinese."""

from functools import cache

from hydrostoch.errors import warn


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib import ft2font

    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # a font may have been removed, or be damaged
        return frozenset()


@cache
def _installed() -> dict[str, str]:
    """A file for each family, with plain faces first. Matplotlib's own list may be out of date."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        if _characters(path):
            try:
                manager.addfont(path)
            except (OSError, RuntimeError):  # such as a font of coloured pictures
                continue
    plain = [f for f in manager.ttflist if f.style == "normal" and "Last Resort" not in f.name]
    return {
        f.name: f.fname for f in sorted(plain, key=lambda f: (f.weight in (400, "normal"), f.name))
    }


def families_for(text: str) -> list[str] | None:
    """The families that together draw `text`; None if the usual one does. Warns of what none can."""
    from matplotlib import font_manager, rcParams

    lacking = {ord(c) for c in text if not c.isascii() and c.isprintable()}
    if lacking:
        lacking -= _characters(str(font_manager.findfont(font_manager.FontProperties())))
    if not lacking:
        return None
    families = list(rcParams["font.family"])
    while lacking:
        covered = {name: lacking & _characters(path) for name, path in _installed().items()}
        best = max(covered, key=lambda name: (len(covered[name]), "Sans" in name))
        if not covered[best]:
            warn(
                f'No installed font has "{"".join(map(chr, sorted(lacking)[:8]))}", so the figures '
                "show boxes in its place. Install a font for that script, such as one of Noto Sans."
            )
            break
        families.append(best)
        lacking -= covered[best]
    return families
