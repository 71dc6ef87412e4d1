"""What a heading, a parameter's name or a parameter's code says is measured."""

import re

from hydrostoch.io.tables.headings import key

_FLOW = re.compile(
    r"\b((in|out|stream|river)? ?flows?|discharges?|run ?off|releases?|q|q(obs|sim|in|out|nat|mean)\w*|"
    r"caudal\w*|aporta?\w*|vaz(ao|oes)\w*|[ae]fluen\w*|defluen\w*|debits?|apports?|\w*(ab|zu|durch)fluss\w*|"
    r"portat[ae]|afvoer|debiet|przep[lł]yw|prutok|vannf[oø]ring|vattenforing|virtaama|tilsig|"
    r"entradas?|salidas?|desembalse|gasto|afflusso|deflusso|zulauf|ablauf|abgabe|"
    r"приток|расход\w*|0*6[01]|72137)\b|流量"
)
_OTHER = (
    r"rain(fall)?|precip\w*|prcp|ppt|snow\w*|swe|\w*temp(erature|eratur|eratura)?|t(min|max|mean|avg)|"
    r"evap\w*|pet|seepage|levels?|stage|(stage|gau?ge) ?(height|ht)|gh|depth|elev\w*|storage|stored|"
    r"stor|sto|contents?|volume (util|total|morto)|armazen\w*|almacen\w*|embals\w*|cota|"
    r"nivel|niveau|hauteur|pegel\w*|wasserstand|chuva|lluvia|pluie|niederschlag|ph|turbidity|conductance|salinity|"
    r"reserva|existencias|invaso|\w*inhalt|magasin\w*|hacmi|capacity|livello|waterstand|stan wody|"
    r"sediment|velocity|power|energy|generation|уровень"
)
_QUALIFIER = (
    r"(mean|avg|total|max|min|daily|monthly|air|water|live|gross|reservoir|lake|net|"
    r"end|start|of|month)"
)
_ONLY_OTHER = re.compile(rf"({_QUALIFIER} )*({_OTHER})( {_QUALIFIER})*")
_ANY_OTHER = re.compile(rf"\b({_OTHER})\b")
_RIVER = re.compile(
    r"\b(river|creek|brook|stream|fork|falls|springs?|canal|wash|road|bridge|rio|arroyo|riviere)\b"
)
_USGS_CODE = re.compile(r"\b(?<!\d)(000\d\d|00[1-9]\d\d|6[23]\d{3}|72\d{3}|80\d{3})\b")
EXTREME = re.compile(
    r"((daily|monthly|flow|discharge|q|caudal|vazao|debit|portata) ?)?"
    r"(min|max|(min|max|mass)im(um|[oa]|al)|peak)"
    r"( (daily|monthly|flow|discharge|q|diari[oa]|mensu?al))*|[nh]q"
)
USGS_FLOWS = ("00060", "00061", "72137")  # discharge in cfs: mean, instantaneous, tidally filtered
USGS_MEAN = "00003"


def usgs_codes(heading: str) -> list[str]:
    """The parameter and the statistic in a heading such as USGS:09380000:00060:00003."""
    words = key(heading)
    is_coded = re.search(r"\b(000\d\d|72137)\b", words) and " " in words
    return _USGS_CODE.findall(words) if is_coded else []


def is_usgs_flow(heading: str) -> bool:
    return any(code in USGS_FLOWS for code in usgs_codes(heading)[:1])


def names_flow(text: str) -> bool:
    """A bare 60 is the USGS's code, but "Site 60" is only a name."""
    found = _FLOW.search(key(text))
    return found is not None and (not found[0].isdigit() or key(text).isdigit())


def names_other(text: str, exactly: bool = False) -> bool:
    """Whether it names another quantity: `exactly`, or else anywhere, without a word for flow."""
    if codes := usgs_codes(text):
        return codes[0] not in USGS_FLOWS
    if _ONLY_OTHER.fullmatch(key(text)):
        return True
    exactly = exactly or bool(_RIVER.search(key(text)))
    return not exactly and bool(_ANY_OTHER.search(key(text))) and not names_flow(text)


def not_means(what: str) -> str:
    return f"{what} are maxima or minima, and were taken for mean flows. The volumes will be wrong."
