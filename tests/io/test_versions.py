"""A file has the lowest format version whose readers take it rightly."""

import numpy as np
import pytest
import xarray as xr

import xmarss

MODEL = xmarss.model(site=["a", "b"])
NEIGHBOURS = ("site", "neighbour")
NEWER = {
    "neighbours by name": MODEL.assign_coords(neighbour_site=(NEIGHBOURS, [["a", "Tromsø", ""], ["b", "a", "007"]])),
    "neighbours as objects": MODEL.assign(neighbour_site=(NEIGHBOURS, np.array([["a", ""], ["b", "a"]], object))),
    "neighbours by number": MODEL.assign_coords(neighbour_site=(NEIGHBOURS, [[2**60 + 1, -1], [0, 2**60 + 1]])),
    "family": MODEL.assign(family=("site", ["poisson", "gaussian"])),
    "family as a coordinate": MODEL.assign_coords(family=("site", ["gamma"] * 2)).assign(dispersion=("site", [1.0, 2])),
    "components": MODEL.assign(components="[]"),
    "components as an attribute": MODEL.assign_attrs(components="[]"),
}
EACH_FORMAT = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])


def first_release_refuses(name):
    with xr.open_dataset(name) as file:
        return file.attrs.get("xmarss_format_version", 1) > 1


@EACH_FORMAT
@pytest.mark.parametrize("case", NEWER)
def test_what_the_first_release_would_misread_has_version_2_and_comes_back(case, name):
    xmarss.save(NEWER[case], name)
    assert first_release_refuses(name)
    xr.testing.assert_identical(xmarss.load(name), NEWER[case].assign_attrs(xmarss_format_version=2))
    assert NEWER[case].attrs["xmarss_format_version"] == 1


@EACH_FORMAT
def test_every_other_file_has_version_1(name):
    xmarss.save(NEWER["family"], name)
    taxa = MODEL.assign_coords(family=("site", ["Muridae", "Sciuridae"]))
    for dataset in (MODEL, taxa, xmarss.load(name).drop_vars("family"), xr.Dataset({"v": 1})):
        xmarss.save(dataset, name)
        assert not first_release_refuses(name)
        assert xmarss.load(name).attrs["xmarss_format_version"] == 1


@EACH_FORMAT
@pytest.mark.parametrize("version", [4, "next"])
def test_a_later_version_is_refused(name, version):
    xmarss.save(MODEL.assign_attrs(xmarss_format_version=version), name)
    with pytest.raises(ValueError, match=f"format version {version}, and this xmarss reads up to 3. Upgrade"):
        xmarss.load(name)
