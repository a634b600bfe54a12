from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[1]


def test_the_tutorial_runs_and_shows_mathematics(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "The notebook is stored without outputs."

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    for cell in code:
        assert cell.outputs, cell.source
        assert not any("Warning" in output.get("text", "") for output in cell.outputs), cell.source
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == cell.source.count(".plot("), cell.source
    run = next(cell for cell in code if cell.source.startswith("run = ")).outputs[0].data["text/html"]
    assert r"\frac{x^{2}}{2 x - 1}" in run
    # The ninth iterate is 1.00000000000393…, of which eleven digits count as correct.
    assert 'font-weight:bold">1.0000000000</span>0393' in run
