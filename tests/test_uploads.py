import gzip
import json

import geopandas as gpd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.errors import Question
from lma_engine.preparation.problem import prepare
from lma_explorer.state.uploads import MOST_BYTES, draft_from_upload
from tests.data import r_writer as r
from tests.data.neighbour_writers import FORMS
from tests.data.test_r_written import FOLDER
from tests.support import survey

AREAS = gpd.GeoDataFrame(
    {"key": range(1, 7), "rate": [1.5, 0.2, 3.1, 0.7, 2.2, 1.1]},
    geometry=[shapely.box(x, 0, x + 1, 1) for x in range(6)],
    crs=32618,
)
POLYGONS = {"areas.geojson": AREAS.to_json(drop_id=True).encode()}
OUTLINE = {"coast.geojson": shapely.to_geojson(shapely.box(-1, -1, 11, 9)).encode()}


def csv(frame, name="t.csv", **options):
    return {name: frame.to_csv(index=False, **options).encode()}


RATES, POINTS = csv(AREAS[["key", "rate"]]), csv(survey())


@pytest.fixture
def upload(tmp_path):
    return lambda files, current=None, **options: draft_from_upload(files, tmp_path, current or {}, **options)


def facts(draft):
    return prepare(Analysis(**draft | {"fields": ["none"]})).facts()


@pytest.mark.parametrize(
    ("columns", "model"),
    [
        (["value"], {"family": "gaussian"}),
        (["count"], {"family": "poisson"}),
        (["effort", "count"], {"family": "poisson", "exposure": "effort"}),
        (["tested", "found"], {"family": "binomial", "trials": "tested"}),
        (["seen"], {"family": "binomial"}),
        (["height"], {"family": "gaussian"}),
    ],
)
def test_the_family_is_suggested_from_the_response(upload, columns, model):
    frame = survey().assign(site_id=range(40), tested=survey().effort, height=(survey().depth * 10 + 99).round())
    frame["seen"] = (frame.value > 0).map({True: "yes", False: "no"})
    draft = upload(csv(frame[["site_id", "x", "y", *columns]]))
    assert draft == {"data": draft["data"], "formula": f"{columns[-1]} ~ 1"} | model
    assert facts(draft)["rows_used"] == 40


@pytest.mark.parametrize("name", FORMS)
def test_each_neighbour_format_is_known_alone_and_beside_a_table(upload, name):
    chain = abs(AREAS.key.to_numpy()[:, None] - AREAS.key.to_numpy()) == 1
    chain[0, 5] = chain[5, 0] = True
    neighbours = {name: FORMS[name](chain.astype(int)).encode()}
    assert facts(upload(RATES | neighbours))["edges"] == 6
    assert upload(neighbours, upload(POLYGONS))["neighbours"].name == name


def test_a_table_and_its_shapes_are_joined_in_any_order(upload):
    shapes = {"s.geojson": AREAS[["key", "geometry"]].to_json(drop_id=True).encode()}
    for draft in (upload(RATES | shapes), upload(shapes, upload(RATES)), upload(RATES, upload(shapes))):
        assert (draft["id"], draft["formula"], facts(draft)["edges"]) == ("key", "rate ~ 1", 5)


def test_a_shapefiles_parts_are_dropped_together(upload, tmp_path):
    AREAS.to_file(tmp_path / "s.shp")
    parts = {f"s{part.suffix.upper()}": part.read_bytes() for part in tmp_path.glob("s.*")} | {"s.shp.xml": b"<a/>"}
    assert facts(upload(parts))["edges"] == 5
    for missing in (".shp", ".shx"):
        with pytest.raises(InputError, match=f"{missing} part"):
            upload({name: part for name, part in parts.items() if name != f"s{missing.upper()}"})


def test_polygons_are_a_boundary_if_that_is_said_or_if_they_come_with_points(upload):
    points = upload(POINTS) | {"mesh": {"max_edge": 3.0, "outline": "concave"}}
    bounded = upload(OUTLINE, points, as_boundary=True)
    assert (list(bounded["mesh"]), bounded["data"]) == (["max_edge", "boundary"], points["data"])
    assert facts(bounded)["support"] == facts(upload(POINTS | OUTLINE))["support"] == "points"
    corners = {"coast.csv": b"x,y\n-1,-1\n11,-1\n11,9\n-1,9\n"}
    assert facts(upload(corners | POINTS)) == facts(upload(corners, upload(POINTS), as_boundary=True))
    assert facts(upload(POLYGONS, points))["support"] == "areas"


def test_a_mesh_joins_the_current_points(upload):
    mesh = {"vertices": [[-1, -1], [11, -1], [11, 9], [-1, 9]], "triangles": [[0, 1, 2], [0, 2, 3]]}
    assert facts(upload({"m.json": json.dumps(mesh).encode()}, upload(POINTS)))["nodes"] == 4


def test_a_corrected_file_replaces_the_old_one_and_keeps_the_model(upload):
    first = upload(POINTS) | {"formula": "value ~ depth"}
    corrected = upload(csv(survey(30)), first)
    assert (corrected["formula"], facts(corrected)["rows"], facts(first)["rows"]) == ("value ~ depth", 30, 40)
    assert upload(csv(survey().drop(columns="depth")), first)["formula"] == "value ~ 1"


def test_a_draft_is_returned_while_a_question_remains(upload):
    frame = r.data_frame({name: r.double(survey()[name]) for name in ("x", "y", "value")}, 40)
    ambiguous = survey()[["x", "y"]].mul(100).astype(int).assign(value=[f"{i * 7 % 9 + 1},{i:03d}" for i in range(40)])
    for files, key in (({"t.rda": r.rda(a=frame, b=frame)}, "sheet"), (csv(ambiguous), "decimal")):
        draft = upload(files)
        with pytest.raises(Question) as caught:
            facts(draft)
        assert caught.value.key == key
        assert next(iter(facts(draft | {key: list(caught.value.choices.values())[-1]})["means"])) == "value"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"t.csv": b""}, "is empty"),
        ({"t.xls": b"x"}, "Save it as .xlsx"),
        ({"..": b"x"}, "not a kind of file"),
        ({"n.gal": b"3\n1 2\n2\n"}, "should have 2 neighbours"),
        ({"m.json": b'{"triangles": 1}'}, "must be JSON of the form"),
        (POINTS | csv(survey(), "u.csv"), "Upload one table"),
    ],
)
def test_a_refusal_leaves_the_current_files_as_they_were(upload, tmp_path, files, message):
    current = upload(POINTS)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    with pytest.raises(InputError, match=message):
        upload(files, current)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_an_upload_past_the_limit_is_not_saved(upload, tmp_path):
    with pytest.raises(InputError, match="100 MB"):
        upload({"t.csv": bytes(MOST_BYTES + 1)})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["../../t.csv", "C:\\data\\t.csv", "/vsizip/a.zip!t.csv", "é" * 300 + ".csv"])
def test_a_files_name_cannot_choose_its_place(upload, tmp_path, name):
    assert upload({name: POINTS["t.csv"]})["data"].parent.parent == tmp_path


def r_files(*names):
    return {name: (FOLDER / name).read_bytes() for name in names}


def test_a_list_with_a_table_and_its_polygons_is_joined_to_itself(upload):
    draft = upload(r_files("region.rda"))
    assert (draft["sheet"], draft["shapes"], draft["id"]) == ("region$data", draft["data"], "name")
    assert (draft["formula"], draft["exposure"], facts(draft)["edges"]) == ("cases ~ 1", "expected", 2)
    again = upload(r_files("region.rda"), draft)
    assert again["shapes"] == again["data"] != draft["data"]


def test_polygons_inside_a_list_join_another_files_table(upload):
    rates = {"rates.csv": b"area,rate\nwest,1.5\nmiddle,0.2\neast,3.1\n"}
    for files in (rates | r_files("region.rda"), r_files("region.rda") | rates):
        draft = upload(files)
        assert (draft["data"].name, draft["shapes_id"], facts(draft)["edges"]) == ("rates.csv", "polygon_id", 2)


@pytest.mark.parametrize("name", ["open_rings.rds", "named_corners.rds"])
def test_a_matrix_of_corners_bounds_the_points_that_come_with_it(upload, name):
    sites = csv(survey().query("x < 4"))
    for draft in (upload(r_files(name) | sites), upload(r_files(name), upload(sites), as_boundary=True)):
        assert (draft["mesh"]["boundary"].name, facts(draft)["support"]) == (name, "points")


@pytest.mark.parametrize("name", ["dense_links.rds", "symmetric_links.rds"])
def test_a_square_matrix_is_neighbours(upload, name):
    assert upload(r_files(name), upload(r_files("region.rda")))["neighbours"].name == name


def test_a_workspace_and_compressed_text_start_an_analysis(upload):
    assert facts(upload(r_files("workspace.RData")))["rows_used"] == 6
    assert facts(upload({"t.csv.gz": gzip.compress(POINTS["t.csv"])})) == facts(upload(POINTS))
