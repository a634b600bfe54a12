"""Results in a real JupyterLab. This needs the extra `browser`, and leaves screenshots in the test's folder."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import nbclient
import nbformat
import pytest
from browser import OFFLINE, chromium

CELLS = [
    'import symopt as so\nrun = so.solve("x^2 = 2", 1, "newton", digits=30)\nrun',
    'so.Objective("x^2/2 + x y + 2y^4").derive(x0=(1, 1), steps=1)',
    "run.animate()",
]


@contextlib.contextmanager
def jupyterlab(folder):
    """Yields the address of a server on this machine, with a place for a notebook's name."""
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
    ]
    options.append("--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate")
    server = subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=folder, stderr=subprocess.DEVNULL)
    try:
        notice = Path(os.environ["JUPYTER_RUNTIME_DIR"], f"jpserver-{server.pid}-open.html")
        for _ in range(600):
            if notice.exists() or server.poll() is not None:
                break
            time.sleep(0.2)
        own = json.loads(notice.with_name(f"jpserver-{server.pid}.json").read_text())
        yield f"{own['url']}doc/tree/{{}}?token={own['token']}"
    finally:
        server.terminate()
        server.wait()


def test_results_are_typeset_whether_or_not_the_notebook_is_trusted(tmp_path, monkeypatch):
    pytest.importorskip("jupyterlab")
    playwright, executable = pytest.importorskip("playwright.sync_api"), chromium()
    for name in ("IPYTHONDIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbclient.NotebookClient(notebook, timeout=300).execute()
    for name in ("trusted", "untrusted"):
        notebook.metadata.title = name
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    sign = "from nbformat.sign import TrustNotebookApp; TrustNotebookApp.launch_instance()"
    subprocess.run([sys.executable, "-c", sign, "trusted.ipynb"], cwd=tmp_path, check=True)

    with jupyterlab(tmp_path) as address, playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=OFFLINE)
        for name, shown, hidden in (("trusted", "math", "mjx-container"), ("untrusted", "mjx-container", "math")):
            page = browser.new_page(viewport={"width": 1100, "height": 2300})
            page.set_default_timeout(120_000)
            page.goto(address.format(f"{name}.ipynb"))
            page.wait_for_selector(f".symopt :is(.symopt-mathml, .symopt-tex) > {shown}:visible")
            page.wait_for_selector(".symopt-player img:visible")
            assert page.locator(f".symopt :is(.symopt-mathml, .symopt-tex) > {hidden}:visible").count() == 0
            # The third iterate is 577/408 = 1.4142156…, which is right to five digits.
            assert page.get_by_text("1.4142", exact=True).evaluate("e => getComputedStyle(e).fontWeight") == "700"
            if name == "trusted":
                page.locator(".symopt-player").get_by_text("Play").click()
                page.wait_for_selector('.symopt-player img[alt^="converged"]:visible')
            page.screenshot(path=tmp_path / f"{name}.png")
            page.close()
