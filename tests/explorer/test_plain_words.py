import ast
import re

import pytest

from lma_explorer.plain_words import KEY, in_plain_words
from tests.support import ROOT

LEAK = re.compile(
    r"\[(data|mesh|model|priors|sampler|cv)\]|\b(crs|id|keep|nugget|method|alpha|neighbours|exposure|fields) = \S"
    r"|\((cutoff|extension)\b|\b(max_edge|outer_edge|min_angle|shapes_id|link_areas|max_draws)\b"
)
# The app reads no family by its spelling and no analysis file, and neither resumes nor overwrites a folder.
NOT_IN_THE_APP = ("family_names.py", "starting.py", "interface")


def messages_of_the_engine():
    for path in (ROOT / "lma_engine").rglob("*.py"):
        if set(path.parts) & set(NOT_IN_THE_APP):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        parts = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}  # docstrings
        parts |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in (node for node in nodes if id(node) not in parts):
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "3" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def test_no_message_of_the_engine_reaches_the_app_with_a_key_in_it():
    with_keys = [text for text in messages_of_the_engine() if " " in text and (KEY.search(text) or LEAK.search(text))]
    assert len(with_keys) > 40
    assert [text for text in map(in_plain_words, with_keys) if KEY.search(text) or LEAK.search(text)] == []


@pytest.mark.parametrize(
    ("message", "plain"),
    [
        ("Choose one (data.x and data.y).", "Choose one."),
        ("sampler.draws must be a whole number", "“Draws per chain” must be a whole number"),
        ('If they are degrees, say so (crs = "EPSG:4326").', "If they are degrees, say so under Coordinates."),
        ("[mesh] has no effect on areas.", "The mesh's settings have no effect on areas."),
        ("data.xlsx and data.x.csv have no column 'model.link'.",) * 2,
    ],
)
def test_keys_become_the_names_of_controls_and_the_users_own_names_stay(message, plain):
    assert in_plain_words(message) == plain
