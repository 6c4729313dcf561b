import pandas as pd
import pytest

from lma_engine import Analysis, InputError

LEAST = '[data]\npath = "lakes.csv"\n[model]\nformula = "tp ~ 1"\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.toml").write_text(text, encoding)
    return Analysis.from_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_path_and_a_formula_are_enough(tmp_path, encoding):
    analysis = read(tmp_path, LEAST, encoding)
    assert (analysis.data, analysis.fields, analysis.chains, analysis.draws) == (
        tmp_path / "lakes.csv",
        ("grf", "lma"),
        4,
        None,
    )


def test_every_key_survives_a_round_trip(tmp_path):
    analysis = Analysis(
        data=tmp_path / "a.csv",
        formula="y ~ x",
        sheet="lakes",
        encoding="cp1250",
        decimal=",",
        shapes_id="GEOID",
        x="lon",
        y="lat",
        crs="EPSG:4326",
        unit=10,
        id="key",
        neighbours="rook",
        shapes=tmp_path / "s.gpkg",
        mesh={"max_edge": 2.5, "boundary": tmp_path / "b.geojson"},
        family="binomial",
        link="probit",
        exposure="e",
        trials="n",
        nugget=True,
        fields=["nig", "none"],
        skew=True,
        alpha=4,
        order=0,
        priors={"range": "pc(20, 0.05)", "sd": "default"},
        method="gibbs",
        chains=2,
        warmup=7,
        draws=9,
        max_draws=11,
        seed=3,
        folds="fold",
        by="site",
    )
    assert vars(read(tmp_path, analysis.to_toml())) == vars(analysis)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST + 'famly = "poisson"', r"a.toml: \[model\] has no key 'famly'. Did you mean 'family'"),
        (LEAST + "chains = 2", r"belongs under \[sampler\]"),
        (LEAST + "[samplr]\nchains = 2", "Did you mean 'sampler'"),
        (LEAST + 'family = "poison"', "Did you mean 'poisson'"),
        (LEAST + 'fields = ["grf", "lam"]', "Did you mean 'lma'"),
        (LEAST + "fields = []", "at least one field"),
        (LEAST + 'nugget = "yes"', "true or false"),
        (LEAST + "alpha = 2.5", "whole number from 1 to 4"),
        (LEAST + "[sampler]\ndraws = true", "whole number"),
        (LEAST + "[mesh]\nmin_angle = 40", "between 0 and 30"),
        (LEAST + '[mesh]\npath = "m.json"\nmax_edge = 2', "max_edge would have no effect"),
        ("version = 2\n" + LEAST, "reads version 1"),
        ('[data]\npath = "a.csv"', r"\[model\] needs a formula"),
        ("[data\n", "line 1"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_table_in_memory_has_no_analysis_file():
    with pytest.raises(InputError, match="Save the table"):
        Analysis(data=pd.DataFrame({"y": [1]}), formula="y ~ 1").to_toml()


def test_sections_and_keys_can_be_in_any_case(tmp_path):
    assert read(tmp_path, LEAST.replace("[data]\npath", "[Data]\nPATH") + 'Family = "Poisson"').family == "poisson"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("path = “lakes.csv”", "straight quotes"),
        ('path\u00a0= "lakes.csv"', "no-break space"),
        ('path = "C:\\Users\\lakes.csv"', "Write / in paths"),
        ('path = "data\\new.csv"', "Write / in paths"),
        ("path = lakes.csv", "between quotes"),
        ('path = "a.csv"\nunit = 0,5', "decimal point"),
        ('path = "a.csv"\nunit = ' + "9" * 400, "positive number"),
        ('path = "a.csv"\ndecimal = "comma"', 'must be "." or ","'),
        ('path = "a.csv"\nencoding = "zip"', "name of an encoding"),
    ],
    ids=lambda value: value[:25],
)
def test_what_editors_do_to_a_file_is_explained(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, LEAST.replace('path = "lakes.csv"', line))
