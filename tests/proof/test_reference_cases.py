"""Every reference case, fitted from the command line with its own settings and checked by the reference's script."""

import runpy

import pytest

from tests.support import SHARED, command, needs_shared

LONG = ("lagos", "counties", "joker", "rongelap_defaults")
CASES = sorted(path.stem for path in (SHARED / "cases").glob("*.toml")) or ["absent"]


@needs_shared
@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.slow] * (case in LONG)) for case in CASES])
def test_the_case_agrees_with_its_reference(case, tmp_path):
    fitted = command("fit", SHARED / "cases" / f"{case}.toml", "--out", tmp_path)
    assert fitted.returncode == 0, fitted.stderr
    assert "Not converged" not in fitted.stdout
    faults_of = runpy.run_path(SHARED / "check_case.py")["faults_of"]
    assert faults_of(tmp_path, SHARED / "cases" / f"{case}.expected.json") == []
