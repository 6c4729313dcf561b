"""Tables as spreadsheets and people save them give the facts of the clean table, or say what is in doubt."""

import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_data, read_geography
from lma_engine.preparation.problem import prepare
from tests.support import survey, survey_analysis

FRAME = survey(20).assign(depth=lambda rows: (rows.depth * 400).round(2))[["x", "y", "depth", "kind", "value"]]
FRAME = FRAME.replace({"fen": "forêt"})
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, _, BODY = CLEAN.partition("\n")
GROUPED = FRAME.assign(depth=FRAME.depth.map("{:,.2f}".format))


def facts(path, **options):
    found = prepare(survey_analysis(path, formula="value ~ depth + kind", fields=["none"], **options)).facts()
    return found, " ".join(found.pop("notes"))


def table_of(tmp_path, content, name="t.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / name, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows_of(frame):
    return [list(frame), *frame.to_numpy().tolist()]


SAME = {
    "UTF-16 with no mark": (CLEAN.encode("utf-16-le"), ""),
    "a code page": (CLEAN.encode("cp1252"), "read as cp1252"),
    "one stray byte": (CLEAN.encode().replace("ê".encode(), b"\xea", 1), "but for 1 byte"),
    "separate accents": (CLEAN.replace("ê", "e\u0302", 2), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 5).replace("bog,", "bog\0,") + "\x1a", ""),
    "spaces and decimal commas": (FRAME.to_csv(index=False, sep=" ", decimal=","), ""),
    "quoted decimal commas": (FRAME.to_csv(index=False, decimal=","), ""),
    "thousands commas": (GROUPED.to_csv(index=False), ""),
    "thousands points": (GROUPED.to_csv(index=False, sep=";").translate(str.maketrans(".,", ",.")), ""),
    "thousands spaces": (GROUPED.to_csv(index=False, sep="\t").translate(str.maketrans(".,", ",\u202f")), ""),
    "a declared separator": ("sep=|\n" + CLEAN.replace(",", "|"), ""),
    "typographic minus signs": (CLEAN.replace("-", "−"), ""),
    "a title with commas": ("Lakes, ponds, and bogs of 2007\nYear:,2007\n\n" + CLEAN, "2 lines above"),
    "group names": ("Place,Place,Lake,Lake,Lake\n" + CLEAN, "1 line above"),
    "units": (f"{HEADER}\nkm,km,m,,mg/l\n{BODY}", "1 line of units"),
    "labelled totals": (CLEAN + ",,30000,Total,3\nSource: a survey\n", "2 lines of totals"),
    "bare totals": (CLEAN + "{},{},{},,{}".format(*FRAME.sum(numeric_only=True)), "1 line of totals"),
    "notes beside": (f"{HEADER},,mean\n" + BODY.replace("\n", ",,4\n", 1), "1 column of notes"),
    "R's row names": (FRAME.to_csv(), ""),
    "R's row names with no heading": (FRAME.to_csv(index_label=False), "R's row names"),
    "headings retyped": (" X ,Y,Dépth ,KIND,Value %\n" + BODY, "Took column 'Value %' for 'value'"),
    "labels retyped": (CLEAN.replace("bog", "Bog", 1).replace("marsh", " marsh.", 1), "changed 2 rows"),
}  # fmt: skip


@pytest.fixture(scope="module")
def clean_facts():
    return facts(FRAME)[0]


@pytest.mark.parametrize(("content", "note"), SAME.values(), ids=SAME)
def test_a_text_file_gives_the_clean_facts_and_a_note_on_what_was_done(tmp_path, clean_facts, content, note):
    table_of(tmp_path, content)
    found, notes = facts(tmp_path / "t.csv")
    assert found == clean_facts
    assert note in notes


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Besançon", "Málaga", "Tromsø", "Sète"]),
        ("cp1250", ["Črnomelj", "Škofja Loka", "Kočevje", "Domžale", "Šenčur"]),
        ("cp1250", ["Łódź", "Białystok", "Gdańsk", "Częstochowa"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск", "Самара"]),
        ("cp932", ["さいたま市", "つくば市", "東京都", "いわき市"]),
    ],
)
def test_a_code_page_is_guessed_and_recorded(tmp_path, encoding, names):
    table = table_of(tmp_path, ("name,a\n" + "".join(f"{name},1\n" for name in names)).encode(encoding))
    assert (table.frame.name.tolist(), table.encoding) == (names, encoding)


def test_a_code_page_can_be_chosen(tmp_path):
    content = "name,a\nKoč,1\n".encode("cp1250")
    assert table_of(tmp_path, content, encoding="cp1250").frame.name[0] == "Koč"
    with pytest.raises(Question, match="not utf-8 text"):
        table_of(tmp_path, content, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ("a;b\n1,234;1\n5,678;2\n", 1234, 1.234),
        ("a;b\n1.234;1\n5.678;2\n", 1.234, 1234),
        ("a\tb\n1.234\t1\n850\t2\n2.500\t3\n12.000\t4\n", 1.234, 1234),
        ("a\tb\tc\n1.234\t1,5\t0.5\n5.678\t2,5\t0.25\n", 1.234, 1234),
    ],
)
def test_a_number_that_reads_both_ways_is_asked_about(tmp_path, text, as_point, as_comma):
    with pytest.raises(Question, match=r"column 'a', 1.234 could") as caught:
        table_of(tmp_path, text).numbers("a", "")
    question = pickle.loads(pickle.dumps(caught.value))
    answers = [
        table_of(tmp_path, text, **{question.key: mark}).numbers("a", "")[0] for mark in question.choices.values()
    ]
    assert answers == [as_point, as_comma]


def test_each_column_keeps_the_mark_that_it_proves_and_others_follow_with_a_note(tmp_path):
    table = table_of(tmp_path, "a;b\n12.345;1,5\n0.125;2,5\n")
    assert [table.numbers(name, "").tolist() for name in "ab"] == [[12.345, 0.125], [1.5, 2.5]]
    notes = []
    assert table_of(tmp_path, "a;b\n12.345;1,5\n850;2,5\n").numbers("a", "", notes).tolist() == [12345, 850]
    assert "Read 12.345 as thousands, in 1 cell" in notes[0]


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (["0.3", "n.d.", "0.4", "0.7"], "'n.d.', in row 2"),
        (["<0.05"] * 9 + ["0.3"], "'<0.05', in rows 1, 2"),
        (["1.5", "2,25", "3.5"], "'2,25', in row 2"),
        (["12%", "12%", "30%"], "'12%', in rows 1, 2 and 3"),
        (["4", "10²", "5"], "'10²', in row 2"),
        (["4", "#DIV/0!", "5"], "'#DIV/0!', in row 2"),
    ],
)
def test_a_word_among_numbers_is_never_a_silent_factor(tmp_path, cells, named):
    with pytest.raises(InputError, match=re.escape(named)):
        table_of(tmp_path, "a;b\n" + "".join(f"{cell};1\n" for cell in cells)).values("a")


def test_ranges_are_categories(tmp_path):
    assert table_of(tmp_path, "a,b\n<5,1\n5-14,2\n>65,3\n").values("a").tolist() == ["<5", "5-14", ">65"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b,c\n1,"x,2\n3,y,4\n5,"z",6\n7,w,8\n', "line 2: a quote is opened"),
        ("a,b\n1,5,2,5\n3,5,4,5\n5,5,6,5\n", "more cells than headings|no header"),
        ("a,b\n1,2,5\n1,4,5\n5,6,5\n", "more cells than headings"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", "row 2: there are fewer cells"),
        ("1.5,2\n3,4\n5,6\n", "no header"),
    ],
)
def test_shifted_cells_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, text)


def test_rows_that_only_look_odd_are_kept(tmp_path):
    table = table_of(tmp_path, 'name,2001,2002\n"Ross,\nWest",NA,NA\nSkye,1,2\nMull,3\nIona,4,5\nOrkney,,\n')
    assert table.frame.name.tolist() == ["Ross,\nWest", "Skye", "Mull", "Iona", "Orkney"]
    assert "no separator was lost: row 3" in table.notes[0]


def test_a_first_row_of_detection_limits_is_not_the_header_nor_a_last_state_a_summary(tmp_path):
    table = table_of(tmp_path, ",state,tp,tn\n1,IA,<0.05,n.d.\n2,MN,0.3,1\n3,ND,0.2,2\n4,SD,0.4,3\n")
    assert (table.frame.state.tolist(), table.notes) == (["IA", "MN", "ND", "SD"], [])


def test_repeated_headings_get_names_of_their_own(tmp_path):
    assert table_of(tmp_path, "a,a,a_2\n1,2,3\n").columns == ["a", "a_3", "a_2"]


def test_a_table_is_found_among_sheets_titles_and_notes(tmp_path, clean_facts):
    rows = [["Lakes"], [], *([None, *row] for row in rows_of(FRAME))]
    rows[0] += [None] * 7 + ["checked"]
    rows[4] += [None, None, "mean", 4.5]
    rows[5][3] = f"{rows[5][3]}"  # a number stored as text
    found, notes = facts(workbook(tmp_path / "t.xlsx", about=[["Collected in 2007"]], lakes=rows))
    assert found == clean_facts
    for phrase in ("Read sheet 'lakes'", "To read 'about' instead", "2 columns of notes", "1 line above"):
        assert phrase in notes


def test_the_sheet_is_asked_for_when_the_largest_lacks_a_column(tmp_path, clean_facts):
    path = workbook(tmp_path / "t.xlsx", stations=rows_of(survey(60)[["x", "y", "effort"]]), lakes=rows_of(FRAME))
    with pytest.raises(Question, match=r"no column 'value'.* It is in 'lakes'") as caught:
        facts(path)
    assert (caught.value.key, list(caught.value.choices)) == ("sheet", ["stations", "lakes"])
    assert facts(path, sheet="Lakes")[0] == clean_facts
    with pytest.raises(Question, match="has no sheet 'ponds'"):
        facts(path, sheet="ponds")


def test_a_workbooks_own_numbers_take_no_decimal_mark(tmp_path):
    path = workbook(tmp_path / "t.xlsx", one=[["a", "b"], [1.234, 1], ["2,5", 2], [5.678, 3]])
    assert read_table(path).numbers("a", "").tolist() == [1.234, 2.5, 5.678]


def test_formulas_with_no_saved_value_are_pointed_out(tmp_path):
    path = workbook(tmp_path / "t.xlsx", one=[["a", "b"], [1, "=A2*2"], [2, "=A3*2"]])
    assert "2 formulas with no saved value" in read_table(path).notes[0]


def test_a_cell_in_the_far_corner_does_no_harm(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", one=rows_of(FRAME)))
    book.active["XFD100000"] = "end"
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").frame.shape == FRAME.shape


def test_guesses_are_written_back_and_read_the_same(tmp_path):
    (tmp_path / "t.csv").write_bytes(FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"))
    first = read_geography(Analysis(data=tmp_path / "t.csv", formula="value ~ 1"))
    (tmp_path / "a.toml").write_text(first.analysis.to_toml())
    again = Analysis.from_toml(tmp_path / "a.toml")
    assert (again.encoding, again.decimal, again.x, again.crs) == ("cp1252", ",", "x", "none")
    pd.testing.assert_frame_equal(read_data(again).typed(), first.table.typed())
    np.testing.assert_array_equal(read_geography(again).positions, first.positions)


@given(
    st.lists(
        st.tuples(st.floats(-1e7, 1e7), st.integers(0, 10**7), st.text('ab é,;"\t', max_size=6)), min_size=2, max_size=9
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "A title\n", "A title\n\n# and a remark\n"]),
)
def test_any_dialect_gives_the_numbers_that_were_written(tmp_path_factory, rows, separator, decimal, encoding, title):
    frame = pd.DataFrame(rows, columns=["a", "b", "label"])
    text = title + frame.to_csv(index=False, sep=separator, decimal=decimal, float_format="%.4f")
    table = table_of(tmp_path_factory.mktemp("t"), text.encode(encoding))
    np.testing.assert_allclose([table.numbers(name, "") for name in "ab"], [frame.a, frame.b], atol=1e-4)


@given(st.binary(max_size=60) | st.text('a1,.;" \n\t-#é', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, content):
    try:
        table = table_of(tmp_path_factory.mktemp("t"), content)
    except InputError as error:
        assert str(error).startswith("t.csv")
        assert "cannot be read as" not in str(error)  # the catch-all, for faults that were not foreseen
    else:
        assert len(table.typed()) == len(table) > 0
