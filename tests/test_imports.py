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
    assert "numpy" in found["lma_engine/preparation/problem.py"]
    assert {path: names & DRAWING for path, names in found.items() if names & DRAWING} == {}


def modules_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("lma_"):
            yield node.module


def imports_between(package, importer, imported):
    return [
        f"{path.name} imports {module}"
        for path in (ROOT / package / importer).rglob("*.py")
        for module in modules_imported_by(path)
        if f"{module}.".startswith(f"{package}.{imported}.")
    ]


def test_imports_between_the_main_packages_run_one_way():
    assert imports_between("lma_engine", "data", "analysis")
    assert imports_between("lma_engine", "analysis", "data") == []
    assert imports_between("lma_engine", "runs", "results")
    assert imports_between("lma_engine", "results", "runs") == []
    for page in ("app", "learn"):
        assert imports_between("lma_explorer", "serving", page) == []
