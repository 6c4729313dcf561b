"""The lessons at an address of their own, for `panel serve apps/explorer.py apps/learn.py`."""

from lma_explorer.learn.page import create_learn

create_learn().servable()
