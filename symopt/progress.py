"""A progress line on a terminal, for work that has gone on for a second. Nothing is shown when piped."""

from __future__ import annotations

import sys
import threading
from typing import Any, Self

_DELAY_SECONDS = 1.0
_DISPLAY = threading.Lock()
"""Held by the outermost piece of work, which alone is shown."""


class Progress:
    """A context in which to count `done`, out of `total` if that is known."""

    def __init__(self, label: str, total: int | None = None, unit: str = "steps") -> None:
        self.done = 0
        self._label, self._total, self._unit = label, total, unit
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        if sys.stderr is not None and sys.stderr.isatty() and _DISPLAY.acquire(blocking=False):
            self._finished = threading.Event()
            self._thread = threading.Thread(target=self._show, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._thread is not None:
            self._finished.set()
            try:
                self._thread.join()
            finally:
                _DISPLAY.release()

    def _show(self) -> None:
        if self._finished.wait(_DELAY_SECONDS):
            return
        from rich import progress
        from rich.console import Console

        count = "{task.completed:,.0f}" + (" of {task.total:,}" if self._total else "") + f" {self._unit}"
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn(count),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as display:
            label = "".join(character for character in self._label if character.isprintable())
            task = display.add_task(label, total=self._total, completed=self.done)
            while not self._finished.wait(0.1):
                display.update(task, completed=self.done)
