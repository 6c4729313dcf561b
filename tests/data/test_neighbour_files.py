import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.neighbours.files import parse_neighbours, read_neighbours, write_neighbours
from lma_engine.data.neighbours.neighbour_list import from_matrix
from tests.data.neighbour_writers import FORMS


@st.composite
def graphs(draw):
    size = draw(st.integers(3, 8))
    links = draw(
        st.sets(
            st.tuples(*[st.integers(0, size - 1)] * 2).filter(lambda pair: pair[0] != pair[1]), min_size=1, max_size=10
        )
    )
    matrix = np.zeros((size, size), int)
    matrix[tuple(np.transpose(list(links)))] = 1
    return matrix


def links_of(listed):
    return {(listed.keys[first], listed.keys[second]) for first, second in listed.links}


@given(graphs())
def test_every_format_gives_the_links_that_were_written(matrix):
    expected = {(str(i), str(j)) for i, j in np.argwhere(matrix) + 1}
    for name, write in FORMS.items():
        assert links_of(parse_neighbours(write(matrix), name)) == expected, name


def assert_valid_or_explained(text, name):
    try:
        listed = parse_neighbours(text, name)
    except InputError as error:
        assert name in str(error)
    else:
        assert len(set(listed.keys)) == len(listed.ids)
        assert listed.links.shape[1:] == (2,)
        assert np.isin(listed.links, range(len(listed.ids))).all()


@settings(max_examples=400)
@given(
    graphs(),
    st.sampled_from(list(FORMS)),
    st.floats(0, 1),
    st.integers(0, 12),
    st.sampled_from(["", " ", "\n", "0", "-1", "9" * 30, "9" * 5000, "²", "x", ",", '"', ")", "1e9", "nan", "#"]),
)
def test_a_damaged_file_gives_a_valid_graph_or_a_message(matrix, name, where, cut, inserted):
    text = FORMS[name](matrix)
    at = int(where * len(text))
    assert_valid_or_explained(text[:at] + inserted + text[at + cut :], name)


@settings(max_examples=200)
@given(st.text('0123 \n,;"ab=c()', max_size=40) | st.text(max_size=20), st.sampled_from(list(FORMS)))
def test_any_text_gives_a_valid_graph_or_a_message(text, name):
    assert_valid_or_explained(text.replace("\r", "\n"), name)


def test_a_matrix_is_matched_by_the_ids_on_both_its_sides():
    text = ",c,a,b\na,1,0,0\nb,0,0,0\nc,0,1,1\n"
    assert links_of(parse_neighbours(text, "m.csv")) == {("a", "c"), ("c", "a"), ("c", "b")}


def test_an_edge_of_no_weight_is_no_link_but_one_of_no_length_is():
    assert links_of(parse_neighbours("from,to,weight\na,b,1\na,c,0\n", "e.csv")) == {("a", "b")}
    assert links_of(parse_neighbours("from,to,distance\na,b,1\na,c,0\n", "e.csv")) == {("a", "b"), ("a", "c")}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.adj", "3\n1 1 2\n2 2 1 3\n", "ends after 2"),
        ("n.adj", "3\n1 1 2\n2 1 7\n3 0\n", "names 7 as neighbours"),
        ("n.txt", "list(num = c(1, 2, 1), adj = c(2, 1, 3))", "num adds up to 4, but adj has 3"),
        ("n.txt", "list(num = c(1, 2, 1))", r"adj = c\("),
        ("n.gwt", "0 3 map key\n1 2 1\n2 3\n", "line 3: expected two ids and a weight"),
        ("n.csv", "0,1,0,1\n1,0,1,0\n", "not a square matrix"),
        ("n.csv", "0,1,0,1\n1,0,NA,0\n0,1,0,1\n1,0,1,0\n", "row 2: 'NA' is not a weight"),
        ("n.csv", "0,7,2,7\n7,0,4,5\n2,4,0,6\n7,5,6,0\n", "seems to hold distances"),
        ("n.csv", ",a,b,x\na,0,1,0\nb,1,0,0\nc,0,0,0\n", "same ids, but see c and x"),
    ],
)
def test_a_bad_file_is_explained(name, text, message):
    with pytest.raises(InputError, match=message):
        parse_neighbours(text, name)


def test_a_matrix_in_a_workbook(tmp_path):
    pd.DataFrame(np.eye(4, k=1), list("abcd"), list("abcd")).to_excel(tmp_path / "n.xlsx")
    assert links_of(read_neighbours(tmp_path / "n.xlsx", [])) == {("a", "b"), ("b", "c"), ("c", "d")}


def test_saved_neighbours_keep_ids_with_spaces_and_quotes(tmp_path):
    listed = from_matrix(np.eye(3, k=1), "m", ["Ross and Cromarty", 'The "Isle"', "Môn"])
    write_neighbours(listed, tmp_path / "n.gal")
    assert links_of(read_neighbours(tmp_path / "n.gal", [])) == links_of(listed)
