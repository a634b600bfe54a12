import json
from pathlib import Path

import pytest


def test_a_file_is_fitted_and_drawn(symopt):
    Path("d.csv").write_text("x;y;dy\n0;0,1;1\n1;1,2;1\n2;1,9;1\n3;3,1;1\n")
    flags = "--data d.csv --sigma dy --absolute-sigma --bounds b>=0 --bounds a<=1 --plot fit.svg --format json"
    status, output, _ = symopt("fit", "y = a + b x", *flags.split())
    result = json.loads(output)
    assert status == 0 and float(result["parameters"]["b"]) == pytest.approx(0.97)
    assert float(result["standard_errors"][1]) == pytest.approx(5**-0.5)
    assert "<svg" in Path("fit.svg").read_text()


def test_a_gap_in_the_data_is_bad_input(symopt):
    Path("d.csv").write_text("x,y\n0,1\n1,\n2,3\n")
    status, _, error = symopt("fit", "y = a x", "--data", "d.csv")
    assert status == 2 and "Line 3" in error


def test_a_typed_methods_parameter_may_share_a_name_with_a_flag(symopt):
    Path("d.csv").write_text("x,y\n1,1\n2,3\n")
    method = ("--method", "x - sigma*F'(x)^-1 F(x)", "--option", "sigma=1")
    status, output, _ = symopt("fit", "y = a x", "--data", "d.csv", *method, "--format", "json")
    assert status == 0 and float(json.loads(output)["parameters"]["a"]) == pytest.approx(7 / 5)
