"""The engine stands without the app, and without any library that draws."""

import ast

from tests.support import ROOT

DRAWING = {
    "lma_explorer",
    "panel",
    "panel_material_ui",
    "param",
    "bokeh",
    "holoviews",
    "geoviews",
    "cartopy",
    "matplotlib",
    "rich",
    "typer",
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (node.module or "").partition(".")[0]


def test_the_engine_imports_nothing_of_the_app_or_of_a_plotting_library():
    found = {str(path.relative_to(ROOT)): set(imports_of(path)) for path in (ROOT / "lma_engine").rglob("*.py")}
    assert "numpy" in found["lma_engine/problem.py"]
    assert {path: names & DRAWING for path, names in found.items() if names & DRAWING} == {}
