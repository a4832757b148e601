import numpy as np
import pandas as pd

from xmarss.core.networks import seasons
from xmarss.core.networks.neighbours import rank_neighbours


def chain(n, steps, seed=0):
    """Sites on a line, whose correlation falls by 0.8 from each to the next."""
    noise = np.random.default_rng(seed).normal(size=(steps, n))
    for site in range(1, n):
        noise[:, site] = 0.8 * noise[:, site - 1] + 0.6 * noise[:, site]
    return noise


def test_correlations_are_those_of_the_shared_steps():
    y = chain(6, 300) + np.arange(6)
    y[np.random.default_rng(1).random(y.shape) < 0.3] = np.nan
    ranking = rank_neighbours(y, 5)
    expected = np.take_along_axis(pd.DataFrame(y).corr().to_numpy(), ranking.index, axis=1)
    np.testing.assert_allclose(ranking.correlation, expected, rtol=1e-10)


def test_a_large_network_finds_the_true_neighbours_from_a_sketch():
    y = chain(300, 1000)
    y[40:, 150] = np.nan
    index = rank_neighbours(y, 4).index
    inner = np.setdiff1d(np.arange(1, 299), [149, 150, 151])
    np.testing.assert_array_equal(np.sort(index[inner, :2]), np.c_[inner - 1, inner + 1])
    assert index[150, 0] in (149, 151)


def test_sites_that_never_overlap_are_no_neighbours():
    y = chain(3, 100)
    y[:50, 0] = y[50:, 1] = np.nan
    np.testing.assert_array_equal(rank_neighbours(y, 3).index[:2], [[2, -1, -1], [2, -1, -1]])


def test_positions_decide_where_the_data_cannot():
    y = np.random.default_rng(0).normal(size=(200, 8))
    y[6:, 0] = np.nan
    positions = np.array([0, 9, 8, 7, 1, 6, 5, np.nan])[:, None]
    assert rank_neighbours(y, 3, positions).index[0, 0] == 4


def test_harmonics_are_independent_down_to_two_steps_a_cycle():
    for period, count in ((2, 2), (3, 3), (4, 4), (7, 7), (12, 9)):
        design = seasons.harmonics(np.arange(84.0), [period])
        assert design.shape[1] == np.linalg.matrix_rank(design) == count == len(seasons.names([period]))
