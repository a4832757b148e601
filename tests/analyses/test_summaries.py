"""Models and networks describe themselves, in text and in a notebook."""

import numpy as np
import pytest
import xarray as xr

import xmarss

PAIR = xmarss.model(site=["a", "b"], state=["s", "t"], B=[[0.6, -0.4], [0.3, 0.7]], Q=[2.0, 3.0], R=0.25, u=[7, 8])


def words(model):
    return [line.split() for line in model.marss.summary().splitlines()]


def test_a_model_shows_full_matrices_as_tables_and_diagonal_ones_as_columns():
    rows = words(PAIR)
    assert ["s", "0.6", "-0.4"] in rows
    assert rows[rows.index(["u", "diag(Q)", "x0", "diag(V0)"]) + 2] == ["t", "8", "3", "0", "0"]
    assert ["b", "0", "0.25"] in rows


def test_the_order_of_the_second_axis_does_not_move_the_diagonal():
    assert PAIR.isel(state2=[1, 0]).marss.summary() == PAIR.marss.summary()


def test_what_varies_is_named_and_its_first_value_shown():
    model = xmarss.model(Q=xr.DataArray([5.0, 6.0], dims="member"), diffuse=True).chunk()
    assert "Q varies over member; the first is shown." in model.marss.summary()
    assert ["0", "1", "0", "5", "0", "0", "True"] in words(model)


def test_a_model_names_its_family():
    assert "poisson" in xmarss.model(site=["a"], family="poisson").marss.summary()


def test_a_large_model_is_cut_short():
    assert len(words(xmarss.model(site=200, B=np.full((200, 200), 1e-3)))) < 150


def test_the_labels_of_a_model_stay_text():
    label = "<script>\x1b"
    summary = xmarss.model(site=[label, "b"], R=[[2, 1], [1, 2]]).marss.summary()
    assert "\x1b" not in summary
    assert "<script>" not in summary._repr_html_()
    assert "<th>&lt;script&gt;" in summary._repr_html_()


@pytest.mark.parametrize("neighbours", [1, "all"])
def test_a_network_has_a_row_for_each_site_and_its_labels_stay_text(neighbours):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 1)).cumsum(axis=0) + rng.normal(size=(60, 3))
    y = xr.DataArray(values, {"time": range(60), "site": ["<b>", "c", "d"]})
    page = y.where(y.site != "d").marss.fit_network(neighbours=neighbours).marss.summary()._repr_html_()
    assert "<b>" not in page
    assert "<th>&lt;b&gt;</th>" in page
    assert page.count("<td>success</td>") == 2
    assert page.count("<td>no_data</td>") == 1


def test_what_is_no_model_is_refused():
    with pytest.raises(ValueError, match="describes a model, a network or"):
        PAIR.drop_vars("B").marss.summary()
