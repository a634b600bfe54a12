"""Pictures of results. Each function takes the Axes to draw on, or `None` for a new figure, and returns the Axes.

The drawing modules, and so matplotlib, are loaded on first use.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from symopt.plotting.saving import check_plot_path, is_animated, save_plot

if TYPE_CHECKING:
    from symopt.plotting.animation import animate
    from symopt.plotting.basins import plot_basins
    from symopt.plotting.fits import plot_fit
    from symopt.plotting.quadratics import plot_quadratic_form
    from symopt.plotting.runs import plot_accuracy, plot_comparison, plot_run

__all__ = [
    "animate",
    "check_plot_path",
    "is_animated",
    "plot_accuracy",
    "plot_basins",
    "plot_comparison",
    "plot_fit",
    "plot_quadratic_form",
    "plot_run",
    "save_plot",
]

_MODULES = {
    "animate": "animation",
    "plot_accuracy": "runs",
    "plot_basins": "basins",
    "plot_comparison": "runs",
    "plot_fit": "fits",
    "plot_quadratic_form": "quadratics",
    "plot_run": "runs",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
