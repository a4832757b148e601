"""Other libraries' smoothers, each at the best settings found for the work."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil
import xarray as xr
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother

from benchmarks.timing import Sample, fastest

_METHODS = (
    kalman_filter.FILTER_CONVENTIONAL,
    kalman_filter.FILTER_UNIVARIATE,
    kalman_filter.FILTER_CONVENTIONAL | kalman_filter.FILTER_COLLAPSED,
    kalman_filter.FILTER_UNIVARIATE | kalman_filter.FILTER_COLLAPSED,
)
_DISTURBANCES = kalman_smoother.SMOOTHER_DISTURBANCE | kalman_smoother.SMOOTHER_DISTURBANCE_COV


def _statsmodels(model: xr.Dataset, method: int, raw: bool) -> Callable[[Any], tuple[Any, Any]]:
    """One smoother, built once and reused. `raw` calls the compiled part without the results object."""
    n, m = model.Z.shape
    peer = kalman_smoother.KalmanSmoother(n, m, filter_method=method, smoother_output=_DISTURBANCES)
    peer["design"], peer["transition"], peer["selection"] = model.Z.values, model.B.values, np.eye(m)
    peer["state_cov"], peer["obs_cov"] = model.Q.values, np.diag(model.R.values)
    peer.initialize_known(model.x0.values, model.V0.values)

    def smooth(values: Any) -> tuple[Any, Any]:
        peer.bind(values)
        peer._representations.clear()  # or the first series' data and gaps would be kept
        peer._statespaces.clear()
        if raw:
            peer._filter()
        result = peer._smooth() if raw else peer.smooth()
        return np.array(result.smoothed_state_disturbance), np.array(result.smoothed_state_disturbance_cov)

    return smooth


def statsmodels(model: xr.Dataset, y: xr.DataArray, ours: xr.Dataset, raw: bool) -> Sample:
    """A loop over the first series, as many as `ours` has residuals of.

    Every filter is tried, and the fastest that gives our state residuals and variances is used.
    """
    series = np.ascontiguousarray(y.values[: ours.sizes["member"]])
    loops = []
    for method in _METHODS:
        if method & kalman_filter.FILTER_COLLAPSED and model.sizes["site"] <= model.sizes["state"]:
            continue
        smooth = _statsmodels(model, method, raw)
        try:
            smooth(series[0])
            means, covariances = smooth(series[-1])
        except np.linalg.LinAlgError:  # collapsing needs more observed sites than states at every step
            continue
        expected = ours.isel(member=len(series) - 1, time=slice(-1))
        variances = np.diag(model.Q) - np.einsum("iit->ti", covariances)
        if np.allclose(means.T[:-1], expected.state_residual) and np.allclose(
            variances[:-1], expected.state_residual_var
        ):
            loops.append(Sample(lambda smooth=smooth: [smooth(values) for values in series], len(y) / len(series)))
    if not loops:
        raise AssertionError("No filter of statsmodels agrees with xmarss.")
    return fastest(loops)


def simdkalman(model: xr.Dataset, y: xr.DataArray) -> Sample:
    """Its smoother, for the states and their covariances alone, in the fastest size of batch."""
    from simdkalman import KalmanFilter

    peer = KalmanFilter(model.B.values, model.Q.values, model.Z.values, np.diag(model.R))
    start = {"initial_value": model.x0.values[:, None], "initial_covariance": model.V0.values}

    def smooth(values: Any) -> Any:
        return peer.smooth(values, observations=False, **start).states.mean

    values = y.values[:, :, 0]
    assert np.allclose(smooth(values[:20]), y[:20].marss.smooth(model).state_mean)
    return fastest([Sample(lambda size=size: smooth(values[:size]), len(y) / size) for size in (500, 1500, 4000)])


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """XLA's threads inherit this when JAX starts, and have no other switch."""
    if not hasattr(psutil.Process, "cpu_affinity"):
        yield
        return
    cores = psutil.Process().cpu_affinity()
    psutil.Process().cpu_affinity(cores[:1])
    try:
        yield
    finally:
        psutil.Process().cpu_affinity(cores)


def dynamax(model: xr.Dataset, y: xr.DataArray, covariances: bool) -> Sample:
    """Its smoother under jit and vmap, in float64. It returns the smoothed means, and their `covariances`."""
    one_thread = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {one_thread}".strip()
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_smoother, make_lgssm_params

    matrices = (model.x0, model.V0, model.B, model.Q, model.Z, np.diag(model.R))
    parameters = make_lgssm_params(*(jax.numpy.asarray(np.asarray(matrix)) for matrix in matrices))
    values = jax.numpy.asarray(y.values)

    def smooth_one(series: Any) -> tuple[Any, ...]:
        posterior = lgssm_smoother(parameters, series)
        return (posterior.smoothed_means, posterior.smoothed_covariances)[: 1 + covariances]

    smooth, ours = jax.jit(jax.vmap(smooth_one)), y.marss.smooth(model)
    for theirs, name in zip(smooth(values), ("state_mean", "state_cov"), strict=False):
        assert np.allclose(theirs, ours[name], atol=1e-6)
    return Sample(lambda: jax.block_until_ready(smooth(values)))
