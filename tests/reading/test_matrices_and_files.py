"""Matrices in every written form, and files in every usual encoding."""

import io
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

from symopt.errors import SymoptError
from symopt.reading import read_file, read_matrix, read_problem

x, y, a, b, c = sp.symbols("x y a b c")
MATRIX = sp.ImmutableMatrix([[sp.Rational(21, 10), -1], [-3, 2]])


@pytest.mark.parametrize(
    "value",
    [
        "2.1 -1; -3 2",
        "2.1, −1; −3, 2",
        "[[2.1,-1],[-3,2]]",
        "A = [2.1 -1\n -3 2];",
        "[2.1, -1;\n -3, 2]",
        "{{21/10, -1}, {-3, 2}}",
        "[(2.1, -1), (-3, 2)]",
        "[[ 2.1 -1. ]\n [-3.   2. ]]",
        "np.array([[2.1, -1],\n  [-3, 2]])",
        "Matrix([[21/10, -1], [-3, 2]])",
        "[2.1 -1]\n[-3 2]",
        "[2 + 0.1 -1; -3 sqrt(4)]",
        r"\begin{bmatrix}2.1&-1\\-3&2\end{bmatrix}",
        r"$A = \left(\begin{array}{cc} \frac{21}{10} & -1 \\[2pt] -3 & 2 \\ \end{array}\right)$",
        "2.1,-1\n-3,2\n",
        "2.1 -1\n\n-3   2  # last row",
        "2.1\t-1\t\t\n-3\t2\t\t",
        "2,1\t-1\n-3\t2",
        "2,1;-1;;\n-3;2;;\n;;;",
        "sep=;\n2,1;-1\n-3;2",
        '"2,1","-1"\n"-3","2"',
        "2.1,-1;\n-3,2;",
        "a,b\n2.1,-1\n-3,2",
        "Stiffness, in N/m; draft\n\nx1;x2\n2,1;-1\n-3;2",
        "Matrix 1\n2.1 -1\n-3 2",
        ",0,1\n0,2.1,-1\n1,-3,2",
        "name,first,second\nfirst,2.1,-1\nsecond,-3,2",
        "```\n2.1 -1\n-3 2\n```",
        "Table\np q\nu 2.1 -1\nv -3 2",
        ",,\n,2.1,-1\n,-3,2",
        "| a | b |\n|---|--:|\n| 2.1 | -1 |\n| -3 | 2 |",
        [[2.1, "-1"], (-3, 2)],
        np.array([[2.1, -1], [-3, 2]], dtype=np.float32),
        scipy.sparse.csr_array([[2.1, -1], [-3, 2]]),
        sp.Matrix([[2.1, -1], [-3, 2]]),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_matrix(value: object) -> None:
    assert read_matrix(value) == MATRIX


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a b; b c", [[a, b], [b, c]]),
        ("a,b\nb,c", [[a, b], [b, c]]),
        ("a,1\n1,2", [[a, 1], [1, 2]]),
        ("1,2\n2,a", [[1, 2], [2, a]]),
        ("2 3-3i; 3+3j 5", [[2, 3 - 3 * sp.I], [3 + 3 * sp.I, 5]]),
        ("pi,e\n1,2", [[sp.pi, sp.E], [1, 2]]),
        ("1.234,5;1\n1;2", [[sp.Rational(2469, 2), 1], [1, 2]]),
        ("[1 2 3]", [[1, 2, 3]]),
        ("1\n2", [[1], [2]]),
    ],
)
def test_entries(text: str, rows: list[list[sp.Expr]]) -> None:
    assert read_matrix(text) == sp.ImmutableMatrix(rows)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("# note\n1,2\n\n3\n4,5", "ragged: line 4 has 1 entry"),
        ("[[1, 2],\n [3]]", "ragged: line 2"),
        ([[1, 2], [3]], "ragged: row 2"),
        (",2,3\n4,5,6\n7,8,9", "line 1, column 1. It is empty"),
        ("one,two\n,2\n3,4", "line 2, column 1. It is empty"),
        ("one,two\nn/a,2\n3,4", "Line 2: n/a"),
        ("1,2,3\n1,,2", "line 2, column 2. It is empty"),
        ("1\t2\n1,234\t1", "Line 2: 1,234 is ambiguous"),
        ("2,5;1\n1;1.234", "Line 2: 1.234 is ambiguous"),
        ("2,5 -1\n-1 2,5", "Line 1 is ambiguous"),
        ("a,b\n1,2", "header or a row of symbols"),
        ("1,2\n3,4\nTotal,6", "Line 3: Total"),
        ("1,2\n#N/A,3", "(?i)line 2"),
        ("1,2\n(3),4", "Line 2: .*ambiguous"),
        ("1,2\n3,2024-01-02", "date"),
        ("1,2x+\n3,4\n5,6", "line 1, column 2"),
        ("[[1,2],[3,4]", "never closed"),
        ("[1 2; 3 4]'", "transposed"),
        (r"2\begin{pmatrix}1\end{pmatrix}", "beside the matrix"),
        (r"\begin{vmatrix}1\end{vmatrix}", "bmatrix"),
        ([[1, float("nan")]], "row 1, column 2 is NaN"),
        (np.zeros((2, 2, 2)), "must be a number"),
        ("", "empty"),
        (None, "Pass a matrix"),
    ],
)
def test_bad_matrix(value: object, cause: str) -> None:
    with pytest.raises(SymoptError, match=cause):
        read_matrix(value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_file_encodings(tmp_path: Path, encoding: str, line_end: str) -> None:
    path = tmp_path / "system.txt"
    text = "# Größe + Maß\n\nx² + y² = 4  # a circle\n% MATLAB\n2·x×y – 1\n"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_problem(read_file(path)).expressions == (x**2 + y**2 - 4, 2 * x * y - 1)
    assert read_file(path).split("\n")[4].startswith("2")


def test_standard_input(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("x²".encode("utf-16"))))
    assert read_file("-") == "x²"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "Cannot read"),
        (b"# only this\n", "empty"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file"),
        ("1\nx² + 1".encode("cp850"), "Line 2 .* UTF-8"),
        ("x + 2α".encode("cp1253"), "code page"),
    ],
)
def test_bad_file(tmp_path: Path, content: bytes | None, cause: str) -> None:
    path = tmp_path / "input"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(SymoptError, match=cause):
        read_file(path)
