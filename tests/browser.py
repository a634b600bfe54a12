"""Opens pages in headless Chromium for the tests."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

KATEX = Path("/usr/share/javascript/katex/katex.min.js")
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--disable-component-update"),
    *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
]


def chromium() -> str:
    found = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if found is None:
        pytest.skip("Chromium is not installed")
    return found


def evaluated(page: str, expression: str, tmp_path: Path):
    """The value of a JavaScript expression, once the page has loaded with no network."""
    report = f"document.body.setAttribute('data-report', JSON.stringify({expression}))"
    (tmp_path / "page.html").write_text(f"{page}<script>onload = () => {report}</script>", encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium(), "--headless", *OFFLINE, *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run([*command, (tmp_path / "page.html").as_uri()], capture_output=True, timeout=120)
    found = re.search(r'data-report="([^"]*)"', shown.stdout.decode())
    assert found, shown.stderr.decode(errors="replace")[-2000:]
    return json.loads(html.unescape(found[1]))
