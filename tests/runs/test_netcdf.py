import io

import pytest
import xarray as xr

from lma_engine.results.datatree import datatree_of, groups_of
from lma_engine.runs.storage.netcdf import netcdf_of
from tests.support import posterior_of, sample, survey, survey_analysis
from tests.term_data import at_points, in_areas

CASES = {
    "named areas": (sample("nc_sids"), "lma"),
    "a mesh": (survey_analysis(survey().assign(kind=["æ/ø", "湖"] * 20), formula="value ~ kind"), "lma"),
    "terms": (at_points("value ~ (1 | lake) + s(depth / 10) + ar1(date)"), "grf"),
    "no field": (in_areas("value ~ (1 | lake)"), "none"),
}


def loaded(content):
    return xr.load_datatree(io.BytesIO(content), engine="h5netcdf")


@pytest.mark.parametrize("case", CASES)
def test_the_file_reads_as_the_one_that_xarray_would_write(case):
    analysis, field = CASES[case]
    posterior = posterior_of(analysis.replace(warmup=20), field, 10)
    ours = loaded(netcdf_of(groups_of(posterior)))
    theirs = loaded(datatree_of(posterior).to_netcdf(engine="h5netcdf"))
    xr.testing.assert_identical(ours, theirs)
    for name, group in theirs.items():
        for key, variable in group.variables.items():
            assert ours[name][key].dtype == variable.dtype or not variable.size
