"""Files with geometry, and the rule that a file reads nothing but itself."""

import contextlib
import http.server
import json
import os
import sqlite3
import tempfile
import threading
import zipfile
from pathlib import Path

import geopandas as gpd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_geography

SQUARES = [shapely.box(500_000 + x, 0, 500_001 + x, 1) for x in range(3)]
FRAME = gpd.GeoDataFrame({"code": ["01", "02", "Môn"], "y": [1.5, None, 3]}, geometry=SQUARES, crs=32618)


def collection(**members):
    return json.dumps(json.loads(FRAME.to_json(drop_id=True)) | {"crs": None} | members)


def zipped(path, entries):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return path


def shapefile_parts(tmp_path):
    FRAME.to_file(tmp_path / "s.shp")
    return {part.suffix: part.read_bytes() for part in tmp_path.glob("s.*")}


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "parquet"])
def test_each_format_gives_the_rows_the_shapes_and_the_crs(tmp_path, suffix):
    (FRAME.to_parquet if suffix == "parquet" else FRAME.to_file)(tmp_path / f"s.{suffix}")
    table = read_table(tmp_path / f"s.{suffix}")
    assert (table.frame.code.tolist(), table.geometry.crs.to_epsg()) == (["01", "02", "Môn"], 32618)
    assert shapely.equals(table.geometry.to_numpy(), SQUARES).all()


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
@pytest.mark.parametrize("name", ["Yay!", "maps.zip!", "a;b", "#1 100%25 & é", "{x}", "a?b=c", "tab\there", "//"])
def test_a_path_is_never_taken_for_a_url_or_an_archive(tmp_path, monkeypatch, suffix, name):
    """The file, its folder and the temporary folder all have the name. "//" stands for a network path."""
    if os.name == "nt" and set(name) & set("?\t/"):
        pytest.skip("Windows has no such path")
    folder = Path(f"/{tmp_path}", "share") if name == "//" else tmp_path / name
    folder.mkdir()
    FRAME.to_file(tmp_path / f"s.{suffix}")
    stem = name.strip("/") + "s"
    for part in list(tmp_path.glob("s.*")):
        part.rename(folder / f"{stem}{part.suffix}")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    before = set(folder.iterdir())
    table = read_table(folder / f"{stem}.{suffix}")
    assert (table.frame.code.tolist(), table.geometry.crs.to_epsg()) == (["01", "02", "Môn"], 32618)
    assert set(folder.iterdir()) == before


def test_the_parts_of_a_shapefile_may_differ_in_case_and_in_the_form_of_accents(tmp_path):
    stems = {".shp": "Caf\u00e9", ".shx": "CAF\u00c9", ".dbf": "Cafe\u0301", ".prj": "caf\u00e9", ".cpg": "Caf\u00e9"}
    for suffix, content in shapefile_parts(tmp_path).items():
        (tmp_path / f"{stems[suffix]}{suffix}").write_bytes(content)
    table = read_table(tmp_path / "Caf\u00e9.shp")
    assert (len(table), table.geometry.crs.to_epsg()) == (3, 32618)


def test_a_geopackage_that_is_open_elsewhere_is_read_with_its_edits_and_a_note(tmp_path):
    FRAME.to_file(tmp_path / "s.gpkg", layer="areas", SPATIAL_INDEX="NO")
    with contextlib.closing(sqlite3.connect(tmp_path / "s.gpkg", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("UPDATE areas SET y = 7")
        table = read_table(tmp_path / "s.gpkg")
    assert table.frame.y.tolist() == [7, 7, 7]
    assert "open in another program" in table.notes[0]
    assert read_table(tmp_path / "s.gpkg").notes == []


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_error_names_the_file_and_not_its_copy(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "mine.gpkg")) as database:
        database.execute("CREATE TABLE other (a)")
    with pytest.raises(InputError, match=r"mine\.gpkg") as caught:
        read_table(tmp_path / "mine.gpkg")
    assert "table.gpkg" not in str(caught.value)


def test_geojson_that_cannot_be_degrees_is_planar_with_a_note(tmp_path):
    (tmp_path / "s.geojson").write_text(collection(), "utf-16")
    found = read_geography(Analysis(data=tmp_path / "s.geojson", formula="y ~ 1"))
    assert (found.analysis.crs, found.positions[0].tolist()) == ("none", [500_000.5, 0.5])
    assert "cannot be degrees" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "Topology"}', "TopoJSON"),
        ('[{"x": 1}]', "not GeoJSON"),
        ('{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[[0, 0]]]}}', "feature 1 is not valid"),
        ("[" * 100_000, "cannot be read"),
    ],
    ids=["TopoJSON", "records", "a bad ring", "deep"],
)
def test_other_json_is_explained(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "s.json")


def test_a_layer_can_be_chosen(tmp_path):
    FRAME.to_file(tmp_path / "s.gpkg", layer="old")
    FRAME[:2].to_file(tmp_path / "s.gpkg", layer="new")
    assert "To read 'new' instead" in read_table(tmp_path / "s.gpkg").notes[0]
    assert len(read_table(tmp_path / "s.gpkg", sheet="new")) == 2


@pytest.mark.parametrize("missing", [".shp", ".shx", ".dbf"])
def test_the_missing_part_of_a_shapefile_is_named(tmp_path, missing):
    entries = {f"maps/s{suffix}": content for suffix, content in shapefile_parts(tmp_path).items() if suffix != missing}
    with pytest.raises(InputError, match=f"lacks its {missing} part"):
        read_table(zipped(tmp_path / "all.zip", entries))


def test_parts_of_different_shapefiles_are_refused(tmp_path):
    parts = shapefile_parts(tmp_path)
    FRAME[:2].to_file(tmp_path / "s.shp")
    (tmp_path / "s.dbf").write_bytes(parts[".dbf"])
    with pytest.raises(InputError, match="2 shapes, but 3 rows"):
        read_table(tmp_path / "s.shp")


def test_a_zip_of_several_shapefiles_asks_and_one_of_a_table_is_read(tmp_path):
    parts = {suffix: content for suffix, content in shapefile_parts(tmp_path).items() if suffix != ".cpg"}
    entries = {
        f"{stem}{suffix.upper()}": part for stem in ("a", "b/c", "__MACOSX/._a") for suffix, part in parts.items()
    }
    with pytest.raises(Question) as caught:
        read_table(zipped(tmp_path / "all.zip", entries))
    assert list(caught.value.choices) == ["a.SHP", "b/c.SHP"]
    assert read_table(tmp_path / "all.zip", sheet="b/c.SHP").frame.code[2] == "Môn"
    assert len(read_table(zipped(tmp_path / "t.zip", {"README.txt": "hello", "t.csv": "a,b\n1,2\n"}))) == 1


def test_a_zip_entry_cannot_leave_its_folder(tmp_path):
    target = tmp_path / "elsewhere"
    target.mkdir()
    for stem in (f"{target}/s", f"{'../' * 20}{target}/s"):
        entries = {f"{stem}{suffix}": content for suffix, content in shapefile_parts(tmp_path).items()}
        assert len(read_table(zipped(tmp_path / "all.zip", entries))) == 3
    assert not list(target.iterdir())


@pytest.fixture
def server():
    """Yield the address of a server of this test's own, and the paths that it has been asked for."""
    asked = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{listening.server_port}", asked
        listening.shutdown()


def test_a_crs_is_never_fetched(tmp_path, server):
    address, asked = server
    for kind, key in (("link", "href"), ("url", "url"), ("name", "name")):
        (tmp_path / "s.geojson").write_text(collection(crs={"type": kind, "properties": {key: f"{address}/crs"}}))
        assert "not followed" in read_table(tmp_path / "s.geojson").notes[0]
    assert not asked


@pytest.mark.parametrize("suffix", ["geojson", "json", "gpkg", "shp", "zip"])
def test_a_virtual_file_under_another_name_reads_neither_a_path_nor_a_url(tmp_path, server, suffix):
    address, asked = server
    (tmp_path / "private.csv").write_text("secret,b\n1,2\n")
    parts = shapefile_parts(tmp_path)
    for source in (tmp_path / "private.csv", f"/vsicurl/{address}/private.csv"):
        layer = f'<OGRVRTLayer name="private"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
        virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
        (tmp_path / f"s.{suffix}").write_text(virtual)
        if suffix == "zip":
            zipped(tmp_path / "s.zip", {f"s{end}": part for end, part in (parts | {".shp": virtual}).items()})
        with pytest.raises(InputError, match=r"not a valid|cannot be read"):
            read_table(tmp_path / f"s.{suffix}")
    assert not asked


def test_a_url_is_not_a_path(server):
    address, asked = server
    for path in (f"{address}/t.csv", f"/vsicurl/{address}/t.gpkg"):
        with pytest.raises(InputError, match="There is no file"):
            read_table(path)
    assert not asked


def test_a_geopackage_cannot_refer_to_another_file_or_compute_its_rows(tmp_path):
    FRAME.to_file(tmp_path / "s.gpkg", layer="areas")
    (tmp_path / "private.csv").write_text("secret,b\n1,2\n")
    database = sqlite3.connect(tmp_path / "s.gpkg", isolation_level=None)
    database.execute(
        "CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i FROM n"
    )
    database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('endless', 'attributes')")
    with pytest.raises(Question, match="has no layer 'endless'"):
        read_table(tmp_path / "s.gpkg", sheet="endless")
    database.execute("PRAGMA writable_schema = ON")
    statement = f"CREATE VIRTUAL TABLE other USING VirtualOGR('{tmp_path / 'private.csv'}')"
    database.execute("INSERT INTO sqlite_master VALUES ('table', 'other', 'other', 0, ?)", [statement])
    database.close()
    with pytest.raises(InputError, match="refers to other files"):
        read_table(tmp_path / "s.gpkg")


def test_a_crs_cannot_name_a_file(tmp_path):
    (tmp_path / "own").write_text("<1> +proj=longlat +ellps=WGS84 <>\n")
    with pytest.raises(InputError, match="not a known CRS"):
        read_geography(Analysis(data=FRAME, formula="y ~ 1", crs=f"+init={tmp_path / 'own'}:1"))
