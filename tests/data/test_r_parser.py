import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.formats.compression import unpacked_bytes
from lma_engine.data.formats.files import read_table
from lma_engine.data.limits import MOST_R_NESTING, MOST_ROWS
from tests.data import r_writer as r
from tests.data.test_r_written import FOLDER, cells

SMALL = r.data_frame({"a": r.double([1.5, 2, 3])}, 3)
SOURCES = ["columns.rds", "compact.rds", "declared.rds", "plain_3_ascii.rds", "region.rda", "second_geometry.rds"]
ROWS = st.tuples(
    st.none() | st.floats(allow_nan=False),
    st.none() | st.integers(-(2**31) + 1, 2**31 - 1),
    st.none() | st.text(st.characters(codec="utf-8")),
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("r") / "t.rda"

    def written(content, **options):
        path.write_bytes(content)
        return read_table(path, **options)

    return written


@given(st.lists(ROWS, min_size=1, max_size=8), st.lists(st.sampled_from("abc"), max_size=4))
def test_any_values_come_back_from_any_depth(read, rows, path):
    real, whole, text = map(list, zip(*rows, strict=True))
    item = r.data_frame({"x": r.double(real), "n": r.integer(*whole), "s": r.character(*text)}, len(rows))
    for name in reversed(path):
        item = r.listed(r.integer(1), item, names=r.character("other", name))
    table = read(r.rda(top=item), sheet="$".join(["top", *path]))
    assert cells(table) == {"x": real, "n": whole, "s": text}


@settings(max_examples=150)
@given(st.sampled_from(SOURCES), st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), max_size=3))
def test_a_damaged_file_gives_a_table_or_a_message_that_names_it(read, name, changes):
    content = bytearray(unpacked_bytes(FOLDER / name, name))
    for position, byte in changes:
        content[position % len(content)] = byte
    try:
        outcome = read(bytes(content)).name
    except InputError as error:
        outcome = str(error)
    assert "t.rda" in outcome


@given(st.sampled_from(SOURCES), st.floats(0.05, 0.99))
def test_a_file_that_is_cut_short_is_never_read_in_part(read, name, share):
    content = unpacked_bytes(FOLDER / name, name)
    with pytest.raises(InputError, match="cannot be read"):
        read(content[: int(share * len(content))])


def test_a_vector_past_the_limit_does_not_hide_the_table_beside_it(read):
    content = r.rda(draws=r.double(np.zeros(MOST_ROWS + 1)), d=SMALL)
    assert cells(read(content)) == {"a": [1.5, 2, 3]}


def test_text_is_read_in_the_code_page_that_the_file_names(read):
    frame = r.data_frame({"town": r.character("Łódź".encode("cp1250"))}, 1)
    content = b"X\n" + r.ints(3, 0x40100, 0x30500, 6) + b"CP1250" + frame
    assert cells(read(content)) == {"town": ["Łódź"]}
    assert cells(read(content, as_version_1=True)) == {"town": ["Łódź".encode("cp1250").decode("cp1252")]}


def test_an_old_run_keeps_the_frame_inside_a_model(read):
    model = r.listed(SMALL, r.integer(1), names=r.character("model", "call"), class_=r.character("lm"))
    content = r.rda(fit=model, u=r.integer(1, 2, 3), v=r.integer(4, 5, 6))
    assert (read(content).columns, read(content, as_version_1=True).columns) == (["u", "v"], ["a"])


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (r.ints(19, 1) * (MOST_R_NESTING + 1), "nested over 50,000 deep"),
        (r.ints(19, 10**9), "over 5,000,000 objects"),
        (r.ints(14, 10**9), "cut short"),
        (r.listed(SMALL, names=r.character("data"), class_=r.character("fm_mesh_2d")), "holds a mesh"),
        (r.listed(r.double(np.ones((3, 4))), names=r.character("v"), class_=r.character("stars")), "holds a raster"),
    ],
    ids=["deep", "many", "long", "mesh", "raster"],
)
def test_what_cannot_be_read_is_named(read, item, message):
    with pytest.raises(InputError, match=message):
        read(lzma.compress(r.rds(item), preset=0))
