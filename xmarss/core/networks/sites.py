"""Fit one site of a surveyed network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.networks.autoregression import complete
from xmarss.core.networks.neighbourhood import Neighbourhood, assemble, state_count
from xmarss.core.networks.neighbours import Ranking
from xmarss.core.networks.predictors import Site
from xmarss.core.networks.regression import Predictors, regress_site
from xmarss.core.networks.survey import Design, Survey, composite_weights
from xmarss.core.predictive.scales import Scale

LEAST_VALUES = 20  # of a site that is tried
OFTEN = 0.3  # the share of its values on a bound from which a site is like a rain gauge
_SIZES = (3, 7, 15, 23)  # numbers of neighbours to choose from. The last makes 32 states, and cost grows as their cube.


class Network(NamedTuple):
    """What the fit of every site starts from."""

    y: Array  # (n, T) on the model's scale
    design: Design
    periods: Sequence[float]
    survey: Survey
    choose: bool  # whether a site may keep fewer neighbours than it has
    scales: Scale  # (n,)
    sides: Array  # (n, T) -1 or 1 where a value rests on a bound or is censored, and else 0
    driven: Array | None = None  # (n, T) the sites' responses to covariates, which the survey's means leave out

    def response(self, sites: Array | int, steps: slice = slice(None)) -> Array | float:
        return 0.0 if self.driven is None else self.driven[sites, steps].T


class SiteFit(NamedTuple):
    model: Neighbourhood  # in the units of y
    members: Array  # the site, and its neighbours
    site: Site
    shrinkage: tuple[float, float]
    expected: Array  # (T,) given the neighbours alone, and fitted without the value


def site_of(scale: Scale, centre: float, sd: float, error: float) -> Site:
    ends = (float(scale.forward(np.array(end))) if np.isfinite(end) else end for end in (scale.floor, scale.ceiling))
    return Site(centre, sd, error, *ends)


def predictors_of(network: Network, site: int, exact: bool = True) -> tuple[Array, Predictors, Array]:
    """A site's neighbours, their anomalies, and those with their gaps drawn. Unless `exact`, gaps are only guessed."""
    survey = network.survey
    ranking = Ranking(*(part[site, survey.ranking.index[site] >= 0] for part in survey.ranking))
    near = ranking.index
    missing = np.isnan(network.y[near].T, order="C") & exact
    mean, draw = complete(np.ascontiguousarray(survey.guess[near].T), survey.spread[near], missing)
    return near, Predictors(mean, survey.effects[near], composite_weights(ranking), network.design), draw


def fit_site(network: Network, site: int, hidden: Array | bool = False) -> SiteFit:
    """The site's `hidden` steps are left out."""
    if network.survey.scale[site] == 0:
        return _constant(site, np.nanmax(network.y[site]), len(network.design.roughness))
    survey, (near, predictors, draw) = network.survey, predictors_of(network, site)
    y, scale = np.where(hidden, np.nan, network.y[site]), survey.scale[site]
    sizes = np.unique(np.minimum((*_SIZES, len(near)), len(near)))
    regression = regress_site(
        (y - network.response(site)) / scale,
        predictors,
        sizes,
        network.choose,
        (network.sides[site] != 0).sum() > OFTEN * np.isfinite(y).sum(),
    )
    model = assemble(regression, draw, predictors.effects, predictors.weights, network.periods)
    members = np.r_[site, near][: len(model.R)]
    scales = survey.scale[members, None]
    model = model._replace(Z=model.Z * scales, R=model.R * scales[:, 0] ** 2, D=model.D * scales)
    error = scale * max(np.sqrt(np.nanmean(regression.residuals**2)), 1e-6)
    usual = site_of(network.scales.at(site), float(np.nanmean(y)), float(np.nanstd(network.y[site])), error)
    return SiteFit(model, members, usual, regression.shrinkage, y - scale * regression.residuals)


def _constant(site: int, value: float, terms: int) -> SiteFit:
    model = Neighbourhood.blank(np.eye(1, terms) * value)
    return SiteFit(model, np.array([site]), Site(value, 1.0, 1.0, -np.inf, np.inf), (0.0, 0.0), np.zeros(0))


def most_neighbours(steps: int) -> int:
    """A short record cannot tell many apart, and in a long one their covariances would take over a gigabyte."""
    affordable = [size for size in _SIZES if 3 * 8 * steps * state_count(size) ** 2 < 1e9]
    return max(_SIZES[0], min(steps // 8, max(affordable, default=0)))
