"""Files of data as people save them."""

import pytest

import symopt as so
from symopt.reading.columns import read_data

SAVED = [
    "t,y\n0,1.5\n1,-2\n2.5,4",
    "Decay, run 3\nDate;2024-01-05\n\nt;y;note\ns;V;\n0;1,5;first, cold\n1;−2;\n2,5;4;#3",
    'sample,"t (s)",y [mV]\r\n"a, b",0,1.5\r\nc,1,-2\r\n,,\r\nd,2.5,4e0\r\n',
    "# t y\n0.0 1.5\n1.0 -2.0  # odd\n2.5D+00 4",
    "t (s)  y (m)\n0  1,5\n1  -2\n2,5  4",
    "| t | y |\n|---|---|\n| 0 | 1.5 |\n| 1 | -2 |\n| 2.5 | 4 |",
    '"t" "y"\n"1" 0 1.5\n"2" 1 -2\n"3" 2.5 4',
    ",t,y\n,-,-\n0,0,1.5\n1,1,-2\n2,2.5,4",
    "sep=;\ny;t\n1,5;0\n-2;1\n4;2,5",
    "Größe\tt\ty\nµ\t0\t1.5\né\t1\t-2\nß\t2.5\t4",
]


def numbers(source):
    data = read_data(source, {"t", "y"})
    return [data.column(data.names.index(name)).floats.tolist() for name in "ty"]


@pytest.mark.parametrize("text", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_form_has_the_same_numbers(text, encoding, tmp_path):
    (path := tmp_path / "data.csv").write_bytes((text.replace("−", "-") if "cp" in encoding else text).encode(encoding))
    assert numbers(path) == [[0, 1, 2.5], [1.5, -2, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,y\n0,\n1,2\n2,3", "Line 2: the value of y is missing"),
        ("t,y\nNA,NA\n1,2\n2,3", "Line 2: the value of t is missing"),
        ("title\n\nt,y\n0,1\n\n1,oops\n2,3", "Line 6: the value of y is oops"),
        ("t,y\n0,1\n1\n2,3", "Line 3: the value of y is missing"),
        ("t,y\n0,1\n1,2,5\n2,3", "Line 3 has 3 entries"),
        ("t z y\n0 1 2\n1 2\n2 3 4", "Line 3 has 2 entries"),
        ("t,y\n2024-01-05,1\n2024-01-06,2", "Line 2: the value of t is 2024-01-05"),
        ("t,y\n0,1\n10-20,2", "Line 3"),
        ("t;y\n0,5;1.234\n1,5;2", "Line 2: 1.234 is ambiguous"),
        ("n,t,y\na,0,1\nb,1,2\nTotal,1,3", "Line 4 says Total"),
        ('t,y,note\n0,1,"open\n1,2,x\n2,3,y', "Line 2 opens a quotation"),
        ("t,y,y\n0,1,2\n1,2,3", "2 columns named y"),
        ("1,2,3\n4,5,6", "no header"),
    ],
)
def test_no_row_is_dropped_or_guessed(text, cause):
    with pytest.raises(so.SymoptError, match=cause):
        numbers(text)


def test_what_is_skipped_or_assumed_is_said():
    text = " ".join(str(so.fit("y = a t", "My run\nT,Y\ns,m\n1,2\n2,4")).split())
    assert all(note in text for note in ("Line 1 was read as a title", "Line 3 (s, m)", "t was read as the column T"))
    assert so.fit("y = a x", "1 2\n2 4").x == 2


@pytest.mark.parametrize("gap", [",", "; ", "\t", "   "])
def test_a_long_file_keeps_its_rows_and_their_lines(gap):
    rows = [f"t{gap}y", *(f"{k}{gap}{-k}.5" for k in range(1, 1000))]
    assert numbers("\n".join(rows)) == [list(range(1, 1000)), [-k - 0.5 for k in range(1, 1000)]]
    for last in (f"7{gap}1.2.3", "7"):
        with pytest.raises(so.SymoptError, match="Line 1001"):
            numbers("\n".join([*rows, last]))
