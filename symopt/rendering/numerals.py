"""Numbers as digits: positional or scientific, with the correct digits marked and long ones elided."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal

import sympy as sp
from mpmath.libmp import prec_to_dps, to_str

from symopt.document import Figures, Numeral
from symopt.rendering.formula import BREAK, Binding, Formula, Notation, Piece

ELLIPSIS = "…"
_STRETCH = 10  # digits between the places where a long number may be cut
_ALWAYS_PRINTABLE_BITS = 2000  # Python's limit on the digits of an integer cannot be set lower than 640


def integer_digits(value: int) -> str:
    """The decimal form of an integer of any length."""
    if value.bit_length() <= _ALWAYS_PRINTABLE_BITS:
        return str(value)
    from flint import fmpz

    return str(fmpz(value))


def numeral_of(value: sp.Float) -> Numeral:
    """The digits that a SymPy float carries; for a double, the shortest that identify it."""
    is_double = value._prec == 53 and 1e-300 < abs(value) < 1e300
    text = repr(float(value)) if is_double else to_str(value._mpf_, max(prec_to_dps(value._prec), 1))
    mantissa, _, exponent = text.partition("e")
    decimal = Decimal(mantissa)
    digits = "".join(map(str, decimal.as_tuple().digits)).rstrip("0")
    if not digits:
        return Numeral(False, "0", 0)
    return Numeral(decimal < 0, digits, decimal.adjusted() + int(exponent or 0))


@dataclass(frozen=True)
class Spelling:
    """A number's unsigned digits, cut where the correct ones end, and its power of ten if it needs one."""

    correct: str
    rest: str
    exponent: str | None


def spell(numeral: Numeral, limit: int | None = None) -> Spelling:
    """Spell out a numeral with at most `limit` digits and ellipses."""
    digits, correct = _elide(numeral.digits, max(0, min(numeral.correct, len(numeral.digits))), limit)
    exponent = numeral.exponent if numeral.digits.strip("0") else 0
    # An ellipsis before the decimal point would hide the magnitude.
    leading = digits.index(ELLIPSIS) - 1 if ELLIPSIS in digits else max(len(digits), 7)
    positional = -4 <= exponent < min(leading, 21)
    if positional and exponent < 0:
        zeros = "0." + "0" * (-exponent - 1)
        text, end = zeros + digits, correct + len(zeros) if correct else 0
    else:
        point = exponent + 1 if positional else 1
        if correct == len(digits):
            correct = max(correct, point)
        digits = digits.ljust(point, "0")
        text = f"{digits[:point]}.{digits[point:]}".rstrip(".")
        end = correct + (correct > point)
    return Spelling(text[:end], text[end:], None if positional else integer_digits(exponent))


def _elide(digits: str, correct: int, limit: int | None) -> tuple[str, int]:
    """Shorten the digits, keeping the first ones and the place where the correct ones end."""
    if limit is None or len(digits) <= limit:
        return digits, correct
    tail = max(1, min(4, limit // 6))
    head = limit - tail - 1
    if correct < head:
        if limit < 16:  # too few to spend any on the last digits
            return digits[: limit - 1] + ELLIPSIS, correct
        return digits[:head] + ELLIPSIS + digits[-tail:], correct
    if correct < limit - 1:
        return digits[: limit - 1] + ELLIPSIS, correct
    wrong = digits[correct:]
    if len(wrong) > tail + 1:
        wrong = wrong[:tail] + ELLIPSIS
    kept = digits[: limit - len(wrong) - tail - 1] + ELLIPSIS + digits[correct - tail : correct]
    return kept + wrong, len(kept)


def numeral_formula(numeral: Numeral, notation: Notation, limit: int | None) -> Formula:
    spelling = spell(numeral, limit)
    formula = _digits(spelling.correct, spelling.rest, notation)
    if spelling.exponent is not None:
        formula = notation.row([formula, _scale(spelling.exponent, notation)], Binding.PRODUCT)
    return notation.negative(formula) if numeral.negative else formula


def _scale(exponent: str | int, notation: Notation) -> str:
    return notation.choose(rf" \times 10^{{{exponent}}}", f"e{exponent}")


def figures_formula(figures: Figures, notation: Notation) -> Formula:
    """In groups of ten."""
    digits, correct, gap = figures.digits, figures.correct, notation.choose(r"\,", " ")
    blank = notation.choose(rf"\phantom{{{figures.lead}}}", " " * len(figures.lead))
    is_lead_marked = not figures.continues and figures.is_lead_correct
    groups = []
    for start in range(0, max(1, len(digits)), _STRETCH):
        group, marked = digits[start : start + _STRETCH], max(0, min(_STRETCH, correct - start))
        right = figures.lead * (is_lead_marked and not start) + group[:marked]
        stands_out = notation.highlight(right, opens=not start, closes=correct <= start + _STRETCH)
        groups.append(stands_out * bool(right) + group[marked:])
    lead = blank if figures.continues else "" if is_lead_marked else figures.lead
    scale = "" if figures.exponent is None else _scale(figures.exponent, notation)
    return Formula(lead + gap.join(groups) + notation.ellipsis * figures.is_cut + scale)


def integer_formula(value: int, notation: Notation, limit: int | None) -> Formula:
    digits = integer_digits(abs(value))
    if limit is not None and len(digits) > limit:
        tail = (limit - 1) // 2
        digits = digits[: limit - 1 - tail] + ELLIPSIS + digits[-tail:]
    formula = _digits("", digits, notation)
    return notation.negative(formula) if value < 0 else formula


def _digits(correct: str, rest: str, notation: Notation) -> Formula:
    pieces: list[Piece] = []
    if len(correct) + len(rest) > _STRETCH:
        for start in range(0, len(correct), _STRETCH):
            end = start + _STRETCH
            pieces += [notation.highlight(correct[start:end], opens=start == 0, closes=end >= len(correct)), BREAK]
        for start in range(0, len(rest), _STRETCH):
            pieces += [rest[start : start + _STRETCH], BREAK]
    source = (notation.highlight(correct) if correct else "") + rest
    return Formula(
        source.replace(ELLIPSIS, notation.ellipsis),
        pieces=[p.replace(ELLIPSIS, notation.ellipsis) if isinstance(p, str) else p for p in pieces[:-1]],
    )
