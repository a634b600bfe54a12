"""Runs symopt, its tests or its benchmarks from a checkout, in a virtual environment that it sets up itself.

python3 tasks.py symopt ARGUMENTS   the command line
python3 tasks.py test [ARGUMENTS]   pytest
python3 tasks.py lint               ruff and mypy
python3 tasks.py benchmark [ROWS]   the speed table, beside the peers
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# Each task's extra, and the arguments to Python of each of its commands.
TASKS = {
    "symopt": ("", [["-m", "symopt"]]),
    "test": ("test", [["-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "4"]]),
    "lint": ("lint", [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]),
    "benchmark": ("benchmark", [["benchmarks/run.py"]]),
}


def install(extra: str) -> None:
    """Install the package with one extra, unless that was done for the present pyproject.toml."""
    stamp = ENVIRONMENT / f"installed-{extra or 'package'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {ENVIRONMENT.name} ...", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    target = f".[{extra}]" if extra else "."
    for arguments in (["pip", "install", "--quiet", "--editable", target], ["compileall", "-q", "symopt"]):
        if subprocess.run([PYTHON, "-m", *arguments], cwd=ROOT, stdout=sys.stderr).returncode:
            sys.exit("The set-up failed; see the messages above.")
    stamp.write_text(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("symopt needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extra, commands = TASKS[sys.argv[1]]
    install(extra)
    # Ctrl-C reaches the child too, which decides what to do about it.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    for command in commands:
        if status := subprocess.run([PYTHON, *command, *sys.argv[2:]], cwd=ROOT if extra else None).returncode:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
