import json
import subprocess
import sys

import pytest

from lma_engine.data.files import read_table
from lma_engine.data.limits import MOST_ROWS
from tests.support import ROOT


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory that is enforced")
def test_input_past_each_limit_is_refused_under_a_memory_cap(tmp_path):
    from tests.data.oversized import MESSAGES

    # The engine is imported before pandas, as it is on the command line.
    code = f"import lma_engine.analysis, tests.data.oversized as cases; cases.report({str(tmp_path)!r})"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for write, limit in MESSAGES.items():
        assert limit in found[write.__name__]["message"], write.__name__


@pytest.mark.slow
def test_a_table_at_the_limit_is_read(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"x,y\r\n\r\n" + b"1.5,2\r\n" * MOST_ROWS)
    assert read_table(tmp_path / "t.csv").numbers("x", "").sum() == 1.5 * MOST_ROWS
