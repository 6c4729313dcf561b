import json
import subprocess
import sys

import pandas as pd
import pytest

from lma_engine import InputError
from lma_engine.data.formats.files import read_table
from lma_engine.data.limits import MOST_ROWS
from tests.data import r_writer as r
from tests.support import ROOT


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory that is enforced")
def test_input_past_each_limit_is_refused_under_a_memory_cap(tmp_path):
    from tests.data.oversized import MESSAGES

    # The engine is imported before pandas, as it is on the command line.
    code = f"import lma_engine.analysis.description, tests.data.oversized as cases; cases.report({str(tmp_path)!r})"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for write, limit in MESSAGES.items():
        assert limit in found[write.__name__]["message"], write.__name__


@pytest.mark.slow
def test_a_table_at_the_limit_is_read(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"x,y\r\n\r\n" + b"1.5,2\r\n" * MOST_ROWS)
    assert read_table(tmp_path / "t.csv").numbers("x", "").sum() == 1.5 * MOST_ROWS


def test_text_that_is_stored_once_counts_each_time_that_it_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr("lma_engine.data.limits.MOST_UNPACKED_BYTES", 900_000)
    pd.DataFrame({"a": ["x" * 10_000] * 100}).to_excel(tmp_path / "t.xlsx", index=False)
    factor = r.integer(*[1] * 100, levels=r.character("x" * 10_000), class_=r.character("factor"))
    (tmp_path / "t.rds").write_bytes(r.rds(r.data_frame({"a": factor}, 100)))
    for name in ("t.xlsx", "t.rds"):
        with pytest.raises(InputError, match="unpacked, which is the limit"):
            read_table(tmp_path / name)


def test_rs_ascii_form_has_a_limit_of_its_own(tmp_path):
    (tmp_path / "t.rds").write_bytes(b"A\n" + b"1\n" * 10**7)
    with pytest.raises(InputError, match="over 20 MB"):
        read_table(tmp_path / "t.rds")
