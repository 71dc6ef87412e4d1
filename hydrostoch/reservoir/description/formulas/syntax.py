"""Read the text of a formula. Python's own parser does it, and only the listed forms are let in."""

import ast
import itertools
import re
import warnings
from functools import lru_cache

from hydrostoch.errors import InputError, suggestion
from hydrostoch.flows.months import month_number
from hydrostoch.reservoir.description.formulas.terms import (
    CALENDAR,
    KINDS,
    MEMORIES,
    OUTCOMES,
    Lookback,
    Term,
    WrittenQuantity,
    in_its_unit,
    number,
)
from hydrostoch.units import YEAR, parse_quantity, to_si

MOST_CHARACTERS = 2000
MOST_DEPTH = 50
MOST_YEARS = 30  # that over_last looks back

# Each function with an example, which also shows how many arguments it takes.
FUNCTIONS = {
    "min": "min('5 m3/s', flow('River'))",
    "max": "max('5 m3/s', flow('River'))",
    "interpolate": "interpolate(level('Lake'), 'rating')",
    "value": "value('normal')",
    "storage": "storage('Upper', 'Lower')",
    "level": "level('Lake')",
    "stage": "stage('drought')",
    "flow": "flow('River')",
    "delivered": "last(delivered('town'))",
    "outflow": "last(outflow('Lake'))",
    "carried": "last(carried('pump'))",
    "last": "last(outflow('Lake'))",
    "so_far": "so_far(delivered('town'), 'April')",
    "over_last": "over_last(delivered('town'), '30 day')",
}
_MAY_BE_UNNAMED = ("storage", "level", "outflow", "flow")  # where there is only one
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}
_REVERSED = {ast.Gt: "<", ast.GtE: "<="}


@lru_cache(maxsize=4096)
def parse(formula: str) -> Term:
    if len(formula) > MOST_CHARACTERS:
        raise InputError(
            f"the formula has {len(formula):,} characters; the limit is {MOST_CHARACTERS:,}. "
            "Put parts of it in named values."
        )
    line = re.sub(r"[\u2018\u2019]", "'", re.sub(r"\s*[\r\n]\s*", " ", formula)).strip()
    if "#" in re.sub(r"'[^']*'|\"[^\"]*\"", "", line):
        raise InputError('a formula has no comments. Put the "#" and its remark outside it.')
    try:
        with warnings.catch_warnings(action="ignore"):  # of a backslash in a name
            tree = ast.parse(line, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        at = max((getattr(error, "offset", None) or len(line) + 1) - 1, 0)
        place = f'at "{line[at : at + 25]}"' if line[at:] else "at its end"
        raise InputError(
            f"the formula cannot be read {place}: {getattr(error, 'msg', 'it is too deep')}. "
            "Quantities and names go in quotes, as in min('5 m3/s', flow('River'))."
        ) from None
    whole = _Reader(line).term(tree.body, 1)
    for term in whole.walk(into_past=False):
        if term.op in OUTCOMES:
            raise term.fault(
                "this is known only for earlier steps. Put it inside last, so_far or over_last."
            )
    return whole


def quantity(text: str) -> Term:
    size, unit = parse_quantity(text, *KINDS)
    return in_its_unit(Term("quantity", detail=WrittenQuantity(size, unit), text=f"'{text}'"), unit)


def _window(text: str) -> Lookback:
    if found := re.fullmatch(r"\s*(\d{1,4})\s*(month|year)s?\s*", text.lower()):
        window = Lookback(float(found[1]) * (12 if found[2] == "year" else 1), True)
    else:
        window = Lookback(to_si(text, "time"), False)
    if not 0 < window.length <= MOST_YEARS * (12 if window.in_months else YEAR):
        raise InputError(f"give a span above zero, and of {MOST_YEARS} years at most.")
    return window


class _Reader:
    def __init__(self, line: str) -> None:
        self.line = line.encode()  # the parser counts bytes

    def term(self, node: ast.expr, depth: int) -> Term:
        text = self.line[node.col_offset : node.end_col_offset].decode()
        here = Term("", text=text if len(text) <= 80 else f"{text[:50]} ... {text[-25:]}")
        if depth > MOST_DEPTH:
            raise here.fault(
                f"the operations are over {MOST_DEPTH} deep. Put parts of them in named values."
            )
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self._call(node.func.id, node, here, depth)
        if isinstance(node, ast.Constant | ast.Name):
            return self._leaf(node, here)
        return self._operation(node, here, depth)

    def _leaf(self, node: ast.Constant | ast.Name, here: Term) -> Term:
        if isinstance(node, ast.Name):
            if node.id in CALENDAR:
                return Term(node.id, text=here.text)
            if node.id in FUNCTIONS:
                raise here.fault(f"write it as in {FUNCTIONS[node.id]}.")
            raise here.fault(
                f"the word is not known. For a named value, write value('{node.id}'). The bare "
                f"words are {', '.join(CALENDAR)}."
            )
        if isinstance(node.value, str):
            try:
                return quantity(node.value)
            except InputError as error:
                raise here.fault(str(error)) from None
        if isinstance(node.value, int | float) and not isinstance(node.value, bool):
            if abs(node.value) > 1e300:
                raise here.fault("the number is too large to be real.")
            return Term("quantity", detail=WrittenQuantity(float(node.value), None), text=here.text)
        raise here.fault("give a number, or a quantity in quotes, such as '5 m3/s'.")

    def _operation(self, node: ast.expr, here: Term, depth: int) -> Term:
        def of(op: str, *parts: ast.expr | Term) -> Term:
            read = (p if isinstance(p, Term) else self.term(p, depth + 1) for p in parts)
            return Term(op, tuple(read), text=here.text)

        match node:
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return of(_ARITHMETIC[type(op)], left, right)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return of("-" if isinstance(sign, ast.USub) else "+", number(0), operand)
            case ast.UnaryOp(ast.Not(), operand):
                return of("if", operand, number(0), number(1))
            case ast.IfExp(test, body, orelse):
                return of("if", test, body, orelse)
            case ast.BoolOp(op, values):
                word = "and" if isinstance(op, ast.And) else "or"
                return _in_pairs(word, of(word, *values))
            case ast.Compare(left, ops, rest) if all(
                type(op) in _COMPARISONS | _REVERSED for op in ops
            ):
                tests = [
                    of(_REVERSED[type(op)], b, a)
                    if type(op) in _REVERSED
                    else of(_COMPARISONS[type(op)], a, b)
                    for op, (a, b) in zip(
                        ops, itertools.pairwise(of("", left, *rest).parts), strict=True
                    )
                ]
                # A middle term stands in two tests, so nesting them would double it at each level.
                inner = (part for middle in rest[:-1] for part in ast.walk(middle))
                if any(isinstance(part, ast.Compare) and len(part.ops) > 1 for part in inner):
                    raise here.fault("one chain of comparisons holds another. Join them by and.")
                return _in_pairs("and", of("and", *tests))
        raise here.fault(
            "this form is not allowed. There are + - * /, comparisons, and, or, not, "
            f"a if test else b, and the functions {', '.join(FUNCTIONS)}."
        )

    def _call(self, name: str, node: ast.Call, here: Term, depth: int) -> Term:
        if name not in FUNCTIONS:
            raise here.fault(f'there is no function "{name}". {suggestion(name, FUNCTIONS)}')
        misuse, given = here.fault(f"write it as in {FUNCTIONS[name]}."), node.args
        if node.keywords:
            raise misuse

        def quoted(argument: ast.expr) -> str:
            if not (isinstance(argument, ast.Constant) and isinstance(argument.value, str)):
                raise misuse
            return argument.value.strip()

        def terms(arguments: list[ast.expr]) -> tuple[Term, ...]:
            return tuple(self.term(argument, depth + 1) for argument in arguments)

        if name in ("min", "max") and len(given) >= 2:
            return _in_pairs(name, Term(name, terms(given), text=here.text))
        if name == "last" and len(given) in (1, 2):
            return Term(name, terms(given), text=here.text)
        if name in ("interpolate", "so_far", "over_last") and len(given) == 2:
            read = {"interpolate": str.casefold, "so_far": month_number, "over_last": _window}[name]
            word = quoted(given[1])
            try:
                detail = read(word)
            except InputError as error:
                raise here.fault(str(error)) from None
            return Term(name, terms(given[:1]), detail, here.text)
        if name in ("min", "max", "interpolate", *MEMORIES):
            raise misuse
        names = tuple(sorted(quoted(argument).casefold() for argument in given))
        if len(set(names)) < len(names):
            raise here.fault("a reservoir is named twice. Name it once.")
        if name == "storage":
            return Term(name, detail=names, text=here.text)
        if len(names) > 1 or not (names or name in _MAY_BE_UNNAMED):
            raise misuse
        return Term(name, detail=names[0] if names else "", text=here.text)


def _in_pairs(op: str, many: Term) -> Term:
    """min(a, b, c, d) as min(min(a, b), min(c, d)), so that a long list is not deep."""
    if len(many.parts) == 1:
        return many.parts[0]
    half = len(many.parts) // 2
    halves = (Term(op, parts, text=many.text) for parts in (many.parts[:half], many.parts[half:]))
    return Term(op, tuple(_in_pairs(op, each) for each in halves), text=many.text)
