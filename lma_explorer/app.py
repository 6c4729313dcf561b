"""The explorer's page: the steps in its sidebar, and the tabs beside them."""

import panel_material_ui as pmui

from lma_explorer.serving.server import Server
from lma_explorer.serving.session import Session, asked_in_address
from lma_explorer.views.steps import Steps
from lma_explorer.views.tabs import Tabs


def create_app(server: Server | None = None, learn: bool = False) -> pmui.Page:
    """The lessons and the glossary are served at the explorer's own address too, so that they need no second route."""
    if learn or {"lesson", "term"} & asked_in_address().keys():
        from lma_explorer.learn.page import create_learn

        return create_learn(server, explorer="./" if learn else "?")
    session = Session(server)
    links = {"Learn": "?lesson=tails", "Glossary": "?lesson=glossary"}
    tabs = Tabs(session.state)
    return session.page("LMA Explorer", links, tabs, Steps(session.state), header=[tabs.header])
