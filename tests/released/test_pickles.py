"""What users stored with release 0.1 opens whole, and what they store now names nothing that may move."""

import gzip
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import symopt as so
from symopt import storage

STORED = Path(__file__).parent / "stored"
MORE = pickle.loads(gzip.decompress((STORED / "more.pickles.gz").read_bytes()))
RESULTS = MORE["results"] | {
    name: ((STORED / f"{name}.pickle").read_bytes(), data)
    for name, data in json.loads((STORED / "to_dict.json").read_text()).items()
}
OTHERS = MORE["others"] | {name: (STORED / f"{name}.pickle").read_bytes() for name in ("method", "defined")}
WORDING = {"message", "reason", "summary", "notes", "note", "statement", "cost", "explanation", "rule"}


def assert_keeps(old, new, path):
    """Every key is still there, with the same numbers. Wording may change, and keys may be added."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{path}.{key}"
            if key not in WORDING:
                assert_keeps(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), path
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_keeps(*pair, f"{path}[{index}]")
    elif path.startswith("eigen") and old != new:
        # Format 1 holds only the plan of an eigenvalue run. It is run again, and rounding depends on the processor.
        assert float(new) == pytest.approx(float(old), rel=1e-3 if "rate" in path else 0, abs=1e-14), path
    else:
        assert old == new, path


def our_names_in(data):
    names = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(data)).load()
    return {name for name in names if name.startswith("symopt")}


@pytest.mark.parametrize("name", sorted(RESULTS.keys() - {"methods"}))
def test_a_result_opens_and_is_stored_again(name):
    data, expected = RESULTS[name]
    result = pickle.loads(data)
    assert str(result) and result.latex()
    assert_keeps(expected, result.to_dict(), name)
    again = pickle.dumps(result)
    assert our_names_in(again) == {"symopt.storage.restore"}
    assert pickle.loads(again).to_dict() == result.to_dict()


def test_the_list_of_methods_keeps_every_method_and_option():
    data, expected = RESULTS["methods"]
    for methods in (pickle.loads(data), so.list_methods()):
        now = {method["name"]: method for method in methods.to_dict()["methods"]}
        for method in expected["methods"]:
            assert method.keys() <= now[method["name"]].keys()
            assert set(method["options"]) <= set(now[method["name"]]["options"])


@pytest.mark.parametrize("again", [False, True])
def test_functions_and_methods_still_work(again):
    opened = {name: pickle.loads(data) for name, data in OTHERS.items()}
    if again:
        data = pickle.dumps(opened)
        assert our_names_in(data) == {"symopt.storage.restore"}
        opened = pickle.loads(data)
    assert opened["compiled"].value([2, 1]) == 5 and opened["compiled equations"].jacobian(3) == 6
    assert opened["lambdified"](3) == 9
    assert opened["status"] is so.Status.CYCLE and opened["kind"] is so.Kind.SADDLE
    assert so.minimize("x^2/2", 1, opened["heavy ball"]).iterates[:3] == [1, 0, -0.5]
    assert so.solve("x^3 - 8", 3, opened["method"]).x == 2


def test_the_method_of_a_stored_run_runs_again():
    for name, (data, expected) in RESULTS.items():
        if name.startswith(("run ", "searching ", "auto ")) and name not in ("run bisection", "run brent"):
            run = pickle.loads(data)
            solver = getattr(so, expected["problem"]["task"])
            again = solver(run.problem, run.iterates[0], run.method, max_steps=1, exact=expected["exact"])
            if not name.startswith("auto bracket"):
                assert again.iterates[1] == pytest.approx(run.iterates[1]), name


def test_both_formats_open_in_a_new_process(tmp_path):
    old = STORED / "certificate.pickle"
    (new := tmp_path / "new.pickle").write_bytes(pickle.dumps(pickle.loads(old.read_bytes())))
    for path in (old, new):
        code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).proved)"
        assert subprocess.run([sys.executable, "-c", code, path], capture_output=True).stdout.strip() == b"True"


def test_a_later_format_is_refused():
    with pytest.raises(so.SymoptError, match="later symopt"):
        storage.restore(storage.VERSION + 1, "Run", (), True)
