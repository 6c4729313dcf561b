"""The explorer's page: the steps in its sidebar, and the tabs beside them."""

import panel_material_ui as pmui

from lma_explorer.serving.server import Server
from lma_explorer.serving.session import Session
from lma_explorer.views.steps import Steps
from lma_explorer.views.tabs import Tabs


def create_app(server: Server | None = None) -> pmui.Page:
    session = Session(server)
    links = {"Learn": "learn", "Glossary": "learn?lesson=glossary"}
    tabs = Tabs(session.state)
    return session.page("LMA Explorer", links, tabs, Steps(session.state), header=[tabs.header])
