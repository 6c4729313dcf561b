"""For `panel serve apps/explorer.py`."""

from lma_explorer.app import create_app

create_app().servable()
