"""Markdown and HTML, as GitHub's parser, KaTeX and a browser take them."""

import html
import json
import re

import pytest
import sympy as sp
from browser import KATEX, evaluated
from markdown_it import MarkdownIt

import symopt as so
from symopt import rendering
from symopt.document import Document, Equation, Numeral, Paragraph, Table, Tex

x = sp.Symbol("x")
FORMULA = re.compile(r"\$\$\n(.*?)\n\$\$|(?<!\\)\$(.+?)\$", re.DOTALL)
HALF = Document("", [Equation(x**2 / 2, Numeral(False, "141429", 0, 4))])


@pytest.fixture(scope="module")
def documents():
    names = [sp.Symbol(name) for name in ("x_local", "a%b&c#d$", "x^*", "θ₁", "größe", "<b>", "[a](b)", "`", "}{")]
    sets = Tex(r"\{\mathbf{x}_{k} \,|\; \|\mathbf{g}_{k}\| < 1\}", "")
    awkward = [
        Paragraph("The ", x, "th of-", sets, sets, " or ", *names),
        Table([sets, "k"], [[sp.Abs(x), name] for name in names]),
        Equation(sp.erf(x), sp.Piecewise((x, x < 1), (sp.Max(x, 2), True)), sp.Matrix([[x / 2, 1], [-x, 2]])),
    ]
    results = [
        so.solve("x^2 - 2", 1, "newton", digits=80).table(wrap=True),
        so.minimize("x^2/2 - x^3/3", -2, "newton", digits=40),
        so.Objective("x^2 + x y + 2y^2").derive("bfgs", x0=(1, 1), steps=1, line_search="exact"),
        so.error_equation("halley"),
        so.definiteness("2 1; 1 a"),
    ]
    return [Document("", awkward), *(result.document() for result in results)]


def formulas(markdown):
    return [display or inline for display, inline in FORMULA.findall(markdown)]


def test_formulas_come_through_a_markdown_parser_unchanged(documents):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for markdown in map(rendering.markdown, documents):
        parsed = html.unescape(parser.render(markdown))
        assert formulas(markdown) and formulas(parsed) == formulas(markdown)
        assert not re.search(r"\\(operatorname|[hv]?phantom)", markdown), "GitHub refuses these."


def test_a_dollar_touches_no_word():
    assert (
        rendering.markdown(Document("", [Paragraph("the ", x, "th (", x, ") a-", x, x)]))
        == "the $x$ th ($x$) a- $x$ $x$\n"
    )


def test_every_formula_becomes_mathml_and_the_page_fetches_nothing(documents):
    for document in documents:
        page = rendering.html(document, standalone=True)
        assert "<math" in page and not re.search(r"<code|<script|<link|src=|url\(|https?:", page)


def test_katex_reads_every_formula(documents, tmp_path):
    if not KATEX.exists():
        pytest.skip("KaTeX is not installed")
    sources = [source for document in documents for source in formulas(rendering.markdown(document))]
    listed = json.dumps([*sources, r"\unknown"])
    failures = f"""{listed}.filter(source => {{
        try {{ katex.renderToString(source, {{displayMode: true, strict: false}}) }} catch {{ return true }} }})"""
    assert evaluated(
        f'<!DOCTYPE html><meta charset="utf-8"><script src="{KATEX.as_uri()}"></script>', failures, tmp_path
    ) == [r"\unknown"]


def test_a_browser_typesets_the_page_and_the_output_of_a_notebook(tmp_path):
    fragment = rendering.html(HALF)
    # What a viewer leaves of a notebook that it does not trust.
    stripped = re.sub(r"<style>.*?</style>|</?m\w+[^>]*>", "", fragment)
    frames = (rendering.html(HALF, standalone=True), fragment, stripped)
    page = "".join(f'<iframe srcdoc="{html.escape(frame)}"></iframe>' for frame in frames)
    measure = """[...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
        const [above, below] = [...page.querySelectorAll("mfrac > *")].map(part => part.getBoundingClientRect());
        const bold = [...page.querySelectorAll("mn")].filter(part => getComputedStyle(part).fontWeight == 700);
        return [!!above && above.height > 0 && above.bottom <= below.top, bold.map(part => part.textContent),
            page.body.innerText.includes("frac"), page.body.innerText.trim()] })"""
    saved, trusted, untrusted = evaluated(page, measure, tmp_path)
    assert saved[:3] == trusted[:3] == [True, ["1.414"], False]
    assert untrusted[3] == r"$$\frac{x^{2}}{2} = \mathbf{1.414}29$$"
