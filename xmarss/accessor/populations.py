"""The accessor's methods for the ecologist's questions."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.wording.messages import tail_of


class PopulationMethods(Source):
    def stability(
        self, *, uncertainty: xr.Dataset | None = None, level: float = 0.95, alpha: float | None = None
    ) -> xr.Dataset:
        """How stable the community of this model or fit is (Ives et al. 2003). Smaller is more stable.

        Parameters
        ----------
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit. With a posterior, whatever has limits is its median.
        level : float
            The limits that it gives cover with this probability.

        Returns
        -------
        Dataset
            `return_rate` and `variance_return_rate`, the largest moduli of the eigenvalues of B and of
            B ⊗ B; `variance_share`, abs(det B)^(2/m); `reactivity`, -tr Q / tr V; `worst_reactivity`, the
            largest eigenvalue of B'B, less 1; and `interaction`, which is B. `uncertainty` gives each a
            `_lower` and an `_upper`, and adds `stationary_probability`, `n_draws` and `n_held`. Also
            `is_stationary`, `stationary_cov` (V), `eigenvalue_real`, `eigenvalue_imag` and `status`.
            Where there is no stationary distribution, V and `reactivity` are NaN.

        Examples
        --------
        >>> import xmarss
        >>> model = xmarss.model(site=["prey", "predator"], B=[[0.6, -0.4], [0.4, 0.6]], Q=0.1, R=0.1)
        >>> round(model.marss.stability().return_rate.item(), 3)
        0.721
        """
        from xmarss.analyses.populations.communities import stability

        alpha = tail_of(level, alpha)
        return stability(self._source, uncertainty, alpha)

    def impulse_response(
        self,
        horizon: int,
        *,
        shock: Literal["unit", "sd", "correlated"] = "unit",
        cumulative: bool = False,
        uncertainty: xr.Dataset | None = None,
        level: float = 0.95,
        alpha: float | None = None,
    ) -> xr.Dataset:
        """How a shock to each state of this model or fit spreads and fades, over `horizon` steps.

        Parameters
        ----------
        shock : {"unit", "sd", "correlated"}
            Raise the state by 1; by one standard deviation of its process error; or by that, with
            the other states' errors at their means given it (Pesaran and Shin 1998).
        cumulative : bool
            Repeat the shock at every step: a press, and not a pulse.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit. With a posterior, whatever has limits is its median.
        level : float
            The limits that it gives cover with this probability, step by step.

        Returns
        -------
        Dataset
            Over `horizon`, from 0, and `state2`, the state that is struck: `state_response` and, unless Z
            varies in time, `site_response`; `status`. `uncertainty` gives each a `_lower` and an `_upper`,
            and adds `n_draws` and `n_held`.

        Examples
        --------
        >>> import xmarss
        >>> model = xmarss.model(site=["prey", "predator"], B=[[0.6, -0.4], [0.4, 0.6]], Q=0.1, R=0.1)
        >>> response = model.marss.impulse_response(3).state_response
        >>> response.sel(state="prey", state2="predator").round(2).values.tolist()
        [0.0, -0.4, -0.48, -0.37]
        """
        from xmarss.analyses.populations.communities import impulse_response

        alpha = tail_of(level, alpha)
        return impulse_response(self._source, horizon, shock, cumulative, uncertainty, alpha)

    def extinction_risk(
        self,
        model: xr.Dataset,
        decline: float | Sequence[float] | None = None,
        *,
        horizon: int,
        threshold: float | Sequence[float] | None = None,
        monitoring: Literal["census", "continuous"] = "census",
        total: Literal["site", "state"] = "site",
        uncertainty: xr.Dataset | None = None,
        level: float = 0.95,
        alpha: float | None = None,
        paths: int = 20_000,
        seed: int = 0,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """The chance that the true abundance has fallen by `decline`, by each of the next `horizon` steps.

        The data are natural logarithms of abundance, or counts with a family. The present is their
        last step, and the abundance then is as uncertain as they leave it.

        Parameters
        ----------
        model : Dataset
            The model. What varies in time must cover the future, as in `forecast`, but for `R`.
        decline : float or list, optional
            The share of the present abundance that is lost. The default is 0.9: a fall to a tenth.
        threshold : float or list, optional
            In place of `decline`, an abundance to fall to; not its logarithm.
        monitoring : {"census", "continuous"}
            Whether the fall must show at a step, or counts at any moment between the steps too.
            The second is for random walks, and is the risk of Dennis et al. (1991).
        total : {"site", "state"}
            Whose abundances add up to the total.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit. With a posterior, whatever has limits is its median.
        level : float
            The limits that it gives cover with this probability.
        paths, seed : int
            For the simulation, whose standard error is at most 0.5 / sqrt(paths). The same seed gives
            the same risks, whatever the batch and its chunks.

        Returns
        -------
        Dataset
            On the continued time axis: `risk` by site, `state_risk` and `total_risk`; `status`. A list of
            declines or thresholds adds a dimension. `uncertainty` gives each risk a `_lower`, an `_upper`
            and a `_mean` over the parameters, and adds `n_draws` and `n_held`.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xmarss
        >>> y = np.log(xr.DataArray([420.0, 380.0, 395.0], coords={"time": [2018, 2019, 2020]}))
        >>> model = xmarss.model(u=-0.05, Q=0.04, R=0.01, diffuse=True)
        >>> risk = y.marss.extinction_risk(model, decline=0.9, horizon=50, monitoring="continuous").risk
        >>> risk.sel(time=[2040, 2070]).round(3).values.tolist()
        [0.108, 0.664]
        """
        from xmarss.analyses.populations.extinction import extinction_risk

        alpha = tail_of(level, alpha)
        return extinction_risk(
            self._observed(variable, steps, model), model, horizon, covariates, uncertainty,
            decline=decline, threshold=threshold, monitoring=monitoring, total=total,
            alpha=alpha, paths=paths, seed=seed,
        )  # fmt: skip
