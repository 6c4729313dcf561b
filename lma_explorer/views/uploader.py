"""The button that takes files, chosen or dropped."""

from collections.abc import Callable
from typing import Any

import panel_material_ui as pmui

from lma_explorer.state.uploads import MOST_BYTES, TOO_LARGE
from lma_explorer.state.visitor import State


def uploader(state: State, label: str, receive: Callable[[dict[str, bytes]], object], **options: Any) -> pmui.FileInput:
    """`receive` is given each file's content, by its name."""

    def told(message: dict[str, Any]) -> None:
        handle(message)
        state.is_receiving = message["status"] in ("initializing", "upload_event")
        if message["status"] == "error":
            cause = str(message.get("error"))
            state.refusal = TOO_LARGE if "exceed" in cause else f"The upload failed: {cause.rstrip('.')}."
        state.poke()

    def arrived(event: Any) -> None:
        if event.new:
            receive(dict(zip(widget.filename, event.new, strict=True)))
            widget.clear()  # otherwise the same file, chosen again, would be no change

    style = {"variant": "outlined", "sizing_mode": "stretch_width", "margin": (6, 0, 2, 0)}
    # Given the kinds of file, the browser would drop any other unannounced. The server names it instead.
    widget = pmui.FileInput(
        label=label, uploaded_label=label, multiple=True, max_total_file_size=MOST_BYTES, **style | options
    )
    # Panel tells only an icon of an upload's progress, and of its refusal by the browser.
    handle = widget._handle_msg
    widget._handle_msg = told
    widget.param.watch(arrived, "value")
    return widget
