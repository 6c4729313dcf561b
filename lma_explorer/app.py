"""The page: it arranges the views, and has them redraw on a timer."""

from pathlib import Path

import panel as pn
import panel_material_ui as pmui

from lma_explorer.server import state_for
from lma_explorer.state import State
from lma_explorer.views.base import View, column
from lma_explorer.views.data_step import DataStep
from lma_explorer.views.model_step import ModelStep
from lma_explorer.views.priors_step import PriorsStep
from lma_explorer.views.sampler_step import SamplerStep
from lma_explorer.views.space_step import SpaceStep
from lma_explorer.views.status import Status
from lma_explorer.views.tabs import Tabs

# Otherwise a map that fills its box makes every layout around it stretch too.
pn.config.respect_explicit_sizing = True

_TICK_MILLISECONDS = 120
_THEME = {
    "palette": {"primary": {"main": "#23445f"}},
    "shape": {"borderRadius": 6},
    "typography": {"fontSize": 13, "button": {"textTransform": "none"}},
}


def create_app(analysis_file: Path | None = None) -> pmui.Page:
    asked = pn.state.session_args.get("work", [b""])[0].decode(errors="replace")
    token, state = state_for(asked, analysis_file)
    steps = {
        "1. Data": DataStep(state),
        "2. Mesh or neighbours": SpaceStep(state),
        "3. Model": ModelStep(state),
        "4. Priors": PriorsStep(state),
        "5. Sampler": SamplerStep(state),
    }
    status, tabs = Status(state), Tabs(state)
    _keep_drawn(state, token, [*steps.values(), status, tabs])
    accordion = pmui.Accordion(
        *[(title, column(step.layout, margin=(0, 8, 8, 8))) for title, step in steps.items()],
        active=[0],
        toggle=True,
        disable_gutters=True,
        elevation=0,
        margin=0,
        title_variant="subtitle1",
        sizing_mode="stretch_width",
    )
    return pmui.Page(
        title="LMA Explorer",
        sidebar=[accordion],
        sidebar_width=350,
        main=[column(status.layout, tabs.layout)],
        theme_config=_THEME,
        theme_toggle=False,
        dark_theme=False,
        busy_indicator=None,
    )


def _keep_drawn(state: State, token: str, views: list[View]) -> None:
    def draw() -> None:
        with pn.io.hold():
            for view in views:
                view.refresh()

    def opened() -> None:
        if pn.state.location:
            pn.state.location.update_query(work=token)

    def closed(_: object) -> None:
        state.open_pages -= 1

    draw()
    if document := pn.state.curdoc:
        state.open_pages += 1
        # Bokeh's own timer holds the document's lock, which changing a figure needs.
        document.add_periodic_callback(draw, _TICK_MILLISECONDS)
        pn.state.onload(opened)
        pn.state.on_session_destroyed(closed)
