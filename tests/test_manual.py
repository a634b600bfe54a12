"""The manual and the examples run, and say what the package does."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typeset import assert_typesets

import symopt as so
from symopt import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def prose_of(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def headings_of(page):
    return re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page):
    """The blocks hold their own assertions, and share their names within a page."""
    names = {"__name__": "manual"}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), names)
    assert names["so"] is so


def printed_by(command, capsys):
    with pytest.raises(SystemExit) as ended:
        cli.main(shlex.split(command)[1:])
    assert ended.value.code == 0, command
    return capsys.readouterr().out.splitlines()


@pytest.mark.parametrize("page", ["README.md", "docs/homework.md", "docs/latex.md", "docs/study.md"])
def test_the_commands_of_a_guide_print_what_it_shows(page, capsys):
    text = (ROOT / page).read_text(encoding="utf-8")
    for command, shown in re.findall(r"^```console\n\$ (.*?)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        assert set(shown.splitlines()) - {"⋮"} <= set(printed_by(command, capsys))
    for command in re.findall(r"\| `(symopt .*)` \|", text):
        assert printed_by(command, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings_of(path)], anchor


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_limits_come_last(page):
    assert "Limits" not in headings_of(page)[:-1]


def test_every_public_name_method_and_option_is_described():
    api, *pages = (prose_of(ROOT / "docs" / f"{name}.md") for name in ("api", "methods", "constraints"))
    assert [name for name in so.__all__ if not (getattr(so, name) and f"`{name}" in api)] == []
    names = [name for method in so.list_methods() for name in (method.name, *method.options)]
    assert [name for name in names if f"`{name}`" not in "".join(pages)] == []


def output_of(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    return capsys.readouterr().out


def test_homework(capsys):
    out = output_of("homework.py", capsys)
    assert all(
        part in out
        for part in ("x**2/(2*x - 1)", "x - sinh(4*x)/4", "665857/470832", "cycle", "b*((b - 1)/(b + 1))**k")
    )


def test_lecture_notes(capsys, tmp_path):
    out = output_of("lecture_notes.py", capsys)
    assert r"\frac{256}{255}" in out and len(list(tmp_path.glob("*.tex"))) == 6
    assert_typesets(out, tmp_path)


def test_convergence_study(capsys):
    out = output_of("convergence_study.py", capsys)
    assert all(part in out for part in ("1.0865e-102", "5.1327e-198", "Order 8 from 4 evaluations", "Proved: True"))
