"""Frames as a player in a notebook or a page, or as a GIF."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from symopt import rendering
from symopt.plotting.saving import ANIMATED, check_ending
from symopt.rendering.as_html import page
from symopt.rendering.files import FilePath

if TYPE_CHECKING:
    from PIL.Image import Image

_MILLISECONDS = 900
_LAST_FRAME_STAYS = 3
# The handlers are attributes and find their parts from `this`, since a notebook may show one player twice.
_SHOW = (
    "this.closest('.symopt-player').querySelectorAll('img')"
    ".forEach((frame, k) => frame.style.display = k == this.value ? 'block' : 'none')"
)
_SLIDER = "const slider = this.parentNode.querySelector('input');"
_PLAY = (
    f"{_SLIDER} const show = k => {{ slider.value = k; slider.oninput() }};"
    "const stop = () => { this.timer = clearInterval(this.timer); this.textContent = 'Play' };"
    "if (this.timer) return stop();"
    "if (slider.value == slider.max) show(0);"
    "this.textContent = 'Pause';"
    "this.timer = setInterval(() => { show(+slider.value + 1); if (slider.value == slider.max) stop() },"
    f" {_MILLISECONDS})"
)


class Animation:
    """A run with a frame for each iterate. A notebook shows it as a player, and `save` writes .gif or .html."""

    def __init__(self, frames: Sequence[Image], captions: Sequence[str]) -> None:
        self.frames, self.captions = list(frames), list(captions)

    def save(self, path: FilePath) -> None:
        """Write a GIF, or a page with the player that needs no network."""
        check_ending(path, ANIMATED, "an animation's")
        is_gif = Path(path).suffix.lower() == ".gif"
        rendering.write_atomically(path, self._gif() if is_gif else page("The steps of a run", self._repr_html_()))

    def _gif(self) -> bytes:
        first, *others = self.frames
        content, durations = io.BytesIO(), [_MILLISECONDS] * len(others) + [_LAST_FRAME_STAYS * _MILLISECONDS]
        first.save(
            content, "GIF", save_all=True, append_images=others, duration=durations if others else durations[0], loop=0
        )
        return content.getvalue()

    def _repr_html_(self) -> str:
        images = [
            f'<img alt="{escape(caption)}" style="max-width:100%;display:{"none" if k else "block"}" '
            f'src="{_address(frame)}">'
            for k, (frame, caption) in enumerate(zip(self.frames, self.captions, strict=True))
        ]
        back, on = (f"{_SLIDER} slider.step{way}(); slider.oninput()" for way in ("Down", "Up"))
        actions, last = {"Play": _PLAY, "Back": back, "Next": on}, len(images) - 1
        controls = [
            *(f'<button onclick="{escape(action)}">{text}</button>' for text, action in actions.items()),
            f'<input type="range" aria-label="step" min="0" max="{last}" value="0" oninput="{escape(_SHOW)}">',
        ]
        return "\n".join(['<div class="symopt-player">', *images, "<div>", *controls, "</div>", "</div>\n"])

    def __repr__(self) -> str:
        return f'An animation of {len(self.frames)} frames. A notebook plays it; or save it, as with .save("run.gif").'


def _address(frame: Image) -> str:
    content = io.BytesIO()
    frame.save(content, "PNG")
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
