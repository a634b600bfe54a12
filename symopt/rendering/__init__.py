"""Prints a `Document` as text, LaTeX, Markdown, HTML or CSV, and saves results.

`composer` turns mathematics into formulas in a notation, `line_breaks` and `tables` fit them to a width, and each
`as_…` module lays out one format. All but text are loaded on first use, to keep the command line quick.
"""

from __future__ import annotations

from symopt.document import Document, Presentable
from symopt.errors import SymoptError
from symopt.rendering.as_text import plain, text
from symopt.rendering.files import FilePath, check_writable, format_of, write_atomically

__all__ = [
    "check_writable",
    "csv",
    "format_of",
    "html",
    "latex",
    "markdown",
    "plain",
    "render",
    "save",
    "text",
    "write_atomically",
]


def latex(document: Document, *, standalone: bool = False) -> str:
    """A fragment, whose first line names the standard packages that it needs, or a whole document."""
    from symopt.rendering import as_latex

    return as_latex.latex(document, standalone=standalone)


def markdown(document: Document) -> str:
    """Markdown with `$…$` mathematics."""
    from symopt.rendering import as_markdown

    return as_markdown.markdown(document)


def html(document: Document, *, standalone: bool = False) -> str:
    """HTML for Jupyter, or a whole page."""
    from symopt.rendering import as_html

    return as_html.html_page(document) if standalone else as_html.html(document)


def csv(document: Document) -> str:
    """The document's tables with all their digits, separated by blank lines."""
    from symopt.rendering import as_csv

    return as_csv.csv(document)


def render(result: Presentable, format: str = "text", *, width: int | None = None, standalone: bool = False) -> str:
    """The result in the named format. `width` applies to text, and `standalone` to LaTeX and HTML."""
    match format:
        case "text":
            return text(result.document(), width=width)
        case "latex":
            return latex(result.document(), standalone=standalone)
        case "markdown":
            return markdown(result.document())
        case "html":
            return html(result.document(), standalone=standalone)
        case "csv":
            return csv(result.unabridged())
        case "json":
            import json

            return json.dumps(result.to_dict(), indent=2)
    raise SymoptError(f"Unknown format {format!r}. Choose text, latex, markdown, html, json or csv.")


def save(result: Presentable, path: FilePath, format: str | None = None) -> None:
    """Write the result to a file, by default in the format that its ending names."""
    format = format or format_of(path)
    check_writable(path, needs_latex=format == "pdf")
    if format == "pdf":
        from symopt.rendering.as_pdf import pdf

        write_atomically(path, pdf(render(result, "latex", standalone=True)))
    else:
        write_atomically(path, render(result, format, width=100, standalone=True).rstrip("\n") + "\n")
