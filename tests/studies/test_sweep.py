import csv
import io
import itertools
import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from typeset import assert_typesets

import symopt as so

GRID = {"starts": [1, "-7/2"], "methods": ["newton", "bisection"], "params": {"a": [2, 3]}, "digits": [30, 300]}


class Dying(so.Method):
    name = "dying"

    def iterates(self, f, x, /, *starts):
        os._exit(1)


class Interrupted(so.Method):
    name = "interrupted"

    def iterates(self, f, x, /, *starts):
        raise KeyboardInterrupt


def check_grid(result):
    cells = list(itertools.product([1, "-7/2"], ["newton", "bisection"], [2, 3], [30, 300]))
    assert [(r["start"], r["method"], r["a"], r["digits"]) for r in result.records()] == cells
    with mpmath.workdps(320):
        for (start, method, a, digits), run in zip(cells, result.runs, strict=True):
            if method == "bisection":
                assert (run.status, run.success, "needs a bracket" in run.message) == ("error", False, True)
            else:
                assert abs(run.x - mpmath.sqrt(a) * (1 if start == 1 else -1)) < mpmath.mpf(10) ** -digits


def test_grid_order_and_every_digit():
    result = so.sweep("x^2 - a", **GRID)
    check_grid(result)
    check_grid(pickle.loads(pickle.dumps(result)))
    frame = pd.DataFrame(result.records())
    assert frame["x"][1] == result.runs[1].x
    assert frame["success"].sum() == 8
    with mpmath.workdps(320):
        root = mpmath.nstr(mpmath.sqrt(2), 300)
    assert list(csv.DictReader(io.StringIO(result.csv())))[1]["x"] == root
    data = json.loads(json.dumps(result.to_dict()))
    assert (data["runs"][1]["x"], data["runs"][1]["params"], data["problem"]["params"]) == (root, {"a": "2"}, {})


def test_the_write_up_typesets(tmp_path):
    assert_typesets(so.sweep("x^2 - a", **GRID).latex(), tmp_path)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_executors(kind):
    with kind(2) as executor:
        check_grid(so.sweep("x^2 - a", **GRID, executor=executor))
        assert executor.submit(abs, -1).result() == 1


def test_dask():
    from dask.distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        check_grid(so.sweep("x^2 - a", **GRID, executor=client.get_executor()))
        with pytest.raises(so.SymoptError, match="get_executor"):
            so.sweep("x^2 - 2", [1], executor=client)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="workers must inherit this module")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_dead_worker_costs_only_its_cell():
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        result = so.sweep("x^2 - 4", [1, -1], ["newton", Dying(), "halley"], executor=executor)
    assert [run.x for run in result.runs] == [2, None, 2, -2, None, -2]
    assert "died" in result.runs[1].message


def test_an_interruption_keeps_what_is_done():
    with ThreadPoolExecutor(1) as executor:
        for chosen in (None, executor):
            result = so.sweep("x^2 - 4", range(1, 300), ["newton", Interrupted()], executor=chosen)
            assert [run.status for run in result.runs[:2]] == ["converged", "interrupted"]
            assert result.interrupted
            assert not result.success
    assert len(so.sweep("x^2 - 4", [1, 2], ["newton", Interrupted()]).runs) == 2


@pytest.mark.parametrize(
    ("starts", "count"),
    [
        ([1, 2], 1),
        ([[1, 2], "2, 1", {"y": 1, "x": 2}], 3),
        (np.ones((4, 2)), 4),
        (pd.DataFrame({"y": [1], "x": [2]}), 1),
    ],
)
def test_starts_in_two_variables(starts, count):
    result = so.sweep(so.Objective("(x - 1)^2 + (y + 3)^2"), starts)
    assert [run.x.tolist() for run in result.runs] == [pytest.approx([1, -3])] * count


def test_chosen_parameters_and_one_that_fails():
    params = [{"steps": 1, "b": 3}, {"steps": "oops(", "b": 1}, {"steps": 2, "b": 1}]
    records = so.sweep("steps*x - b", 0, "newton", params, exact=True).records()
    assert [(r["param_steps"], r["x"]) for r in records] == [(1, 3), ("oops(", None), (2, Fraction(1, 2))]


def test_only_the_prompt_leaves_rows_out():
    result = so.sweep("x - 1", range(50), "newton")
    assert "⋮" in repr(result)
    assert "⋮" not in str(result)
    assert len(result.csv().splitlines()) == 51


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"starts": []}, "empty"),
        ({"digits": [30, -1]}, "digits"),
        ({"params": [1, 2]}, "list of mappings"),
        ({"digits": range(1, 2000), "starts": range(2000)}, "limit"),
        ({"params": None}, "as many equations"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.sweep("x^2 - a", **{"starts": [1], "params": {"a": 2}, **arguments})


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (script := tmp_path / "unguarded.py").write_text(
        "import multiprocessing, symopt\n"
        "from concurrent.futures import ProcessPoolExecutor\n"
        "with ProcessPoolExecutor(1, multiprocessing.get_context('spawn')) as pool:\n"
        "    print(symopt.sweep('x^2 - 2', [1, 2], executor=pool))\n"
    )
    finished = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert finished.returncode == 1 and not finished.stdout
    assert '__name__ == "__main__"' in finished.stderr.splitlines()[-1]
