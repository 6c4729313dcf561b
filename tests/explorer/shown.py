"""What a page would say, for tests that open none."""

from lma_explorer.plain_words import in_plain_words
from lma_explorer.views.notices import notices_of
from lma_explorer.views.status import progress_of


def status_bar(state):
    notices = [f"{in_plain_words(notice.text)} {list(notice.buttons)}" for notice in notices_of(state)]
    return " ".join([progress_of(state), *notices])


def press(state, label):
    """Press a notice's button, and wait for what it does."""
    (act,) = [notice.buttons[label] for notice in notices_of(state) if label in notice.buttons]
    act().result()
