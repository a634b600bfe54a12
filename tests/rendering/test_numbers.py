"""Numbers and constants that could be mistaken for something else."""

import io

import pytest
import sympy as sp

import symopt as so
from symopt import rendering
from symopt.arithmetic.decimals import shown
from symopt.document import Document, Numeral, Table, Tex
from symopt.reading import read_expression


@pytest.mark.parametrize(("value", "text"), [(2 + 0j, "2"), (-3j, "-3*i"), (0j, "0"), (1 - 2j, "1 - 2*i")])
def test_a_zero_part_of_a_complex_number_is_left_out(value, text):
    assert rendering.plain(shown(value)) == text


def test_symbols_named_like_constants_read_back_beside_them():
    e, pi = sp.symbols("e pi")
    formula = e + 2 * sp.E + 3 * pi + 4 * sp.pi
    assert read_expression(rendering.plain(formula), [e, pi]) == formula


def test_the_numbers_of_an_html_table_share_a_font():
    table = Table(["a", "b", "c"], [[3, Numeral(False, "15", 0), Tex("2.00", "2.00")]])
    assert rendering.html(Document("", [table])).count("font-family:monospace") == 3


def test_saving_takes_a_path():
    with pytest.raises(so.SymoptError, match="name of a file"):
        so.Objective("x^2").save(io.StringIO())
