"""The worked examples of other packages, with every default. docs/evidence.md says where their files come from."""

from pathlib import Path
from typing import Any

from lma_engine import Analysis

ON_MESHES = ("cod", "dogfish", "loa_loa", "argo", "bartlett")
_GLASGOW = "glasgow/GGHB.IZ.rda"
_EXAMPLES: dict[str, dict[str, Any]] = {
    "scotland_lips": {"data": "scotland/scotland_sf.rda", "formula": "cases ~ offset(log(expected)) + AFF"},
    "glasgow_prices": {
        "data": "glasgow/pricedata.rda",
        "shapes": _GLASGOW,
        "formula": "log(price) ~ crime + rooms + sales + type + driveshop",
        "order": 0,
    },
    "glasgow_respiratory": {
        "data": "glasgow/respiratorydata.rda",
        "shapes": _GLASGOW,
        "formula": "observed ~ offset(log(expected))",
    },
    "glasgow_pollution": {
        "data": "glasgow/pollutionhealthdata.rda",
        "shapes": _GLASGOW,
        "formula": "observed ~ offset(log(expected)) + jsa + price + pm10 + ar1(year)",
        "order": 0,
    },
    "pennsylvania": {
        "data": "pennLC/pennLC_sf.rda",
        "formula": "cases ~ offset(log(population)) + age + gender + race + smoking",
        "id": "county",
        "keep": "population > 0",
    },
    "ohio": {
        "data": "ohio/dataohiocomplete.csv",
        "shapes": "ohio/fe_2007_39_county.shp",
        "formula": "y ~ offset(log(n)) + C(gender) + C(race) + year + (0 + I(year - 1978) | county)",
        "keep": "n > 0",
    },
    "georgia": {"data": "georgia/georgia.rda", "formula": "deaths.female ~ offset(log(pop.at.risk.female))"},
    "new_york": {
        "data": "nyc/nyc_subset.RData",
        "shapes": "nyc/nycTracts10.shp",
        "formula": "events_2001 ~ offset(log(pop_2001))",
        "keep": "pop_2001 > 0",
    },
    "argo": {"data": "argo/argo_float.rda", "formula": "temp ~ sal"},
    "bartlett": {
        "data": "bef/BEF.dat.tab.gz",
        "formula": "log(ALLBIO02_KGH) ~ ELEV + SLOPE + SUM_02_TC1 + SUM_02_TC2 + SUM_02_TC3",
        "keep": "ALLBIO02_KGH > 0",
    },
    "loa_loa": {"data": "loaloa/loaloa.rdata", "formula": "NO_INF ~ 1", "trials": "NO_EXAM", "nugget": True},
    "cod": {"data": "pcod/pcod.rda", "formula": "present ~ depth_scaled + depth_scaled2"},
    "dogfish": {"data": "dogfish/dogfish.rda", "formula": "present ~ log(depth)"},
}


def published_examples(folder: Path) -> dict[str, Analysis]:
    return {
        name: Analysis(**arguments | {key: folder / arguments[key] for key in ("data", "shapes") if key in arguments})
        for name, arguments in _EXAMPLES.items()
    }
