"""The time for 1,000 effective draws of the posterior, beside PyMC's NUTS, which samples the states too.

`python -m benchmarks.posterior [CASE ...]` needs PyMC. It also compares the two posteriors, and records PyMC's for the
tests. Each side's time is processor time on one core, with its warm-up and without its compiling. Ours includes the
fit. Effective draws are the least over the parameters: PyMC's by ArviZ's bulk measure, and ours by `ess`, which is the
less of bulk and tails.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xmarss  # noqa: F401
from benchmarks.timing import Row, Timing
from tests.analyses.posterior import cases

LEVELS = (0.025, 0.5, 0.975)


def _in_pymc(name: str, y: np.ndarray, centred: bool):
    import pymc as pm

    steps, n = y.shape
    with pm.Model() as model:
        if name == "community":
            B, u, x0 = (
                pm.Normal("B", 0, 0.5, shape=(n, n)),
                pm.Normal("u", 0, 1, shape=n),
                pm.Normal("x0", 0, 1, shape=n),
            )
            Q, R = pm.LogNormal("Q", np.log(0.1), 1, shape=n), pm.LogNormal("R", np.log(0.03), 0.5)
        else:
            B, u, x0 = np.eye(n), pm.Normal("u", 0, 0.2, shape=n), pm.Normal("x0", 2, 2, shape=n)
            Q = pm.LogNormal("Q", np.log(0.04), 1, shape=n)
        if centred:
            x = pm.Flat("x", shape=(steps, n))
            expected = pm.math.concatenate([x0[None], x[:-1]]) @ B.T + u
            pm.Potential("process", pm.logp(pm.Normal.dist(expected, Q**0.5), x).sum())
        else:
            x = x0 + (u + Q**0.5 * pm.Normal("x", shape=(steps, n))).cumsum(axis=0)
        if name == "community":
            pm.Normal("y", x, R**0.5, observed=y)
        else:
            pm.Poisson("y", pm.math.exp(x), observed=y)
    return model


def pymc_draws(name: str, centred: bool, draws: int = 2500) -> tuple[xr.Dataset, float]:
    """Four chains, one after the other, and the seconds from the first step to the last."""
    import pymc as pm

    ticks = []
    with _in_pymc(name, cases.CASES[name]().y.values, centred):
        found = pm.sample(
            draws, tune=1000, chains=4, cores=1, random_seed=1, progressbar=False, compute_convergence_checks=False,
            callback=lambda **_: ticks.append(time.process_time()),
        )  # fmt: skip
    return found.posterior.drop_vars("x"), ticks[-1] - ticks[0]


def race(name: str) -> tuple[Row, pd.DataFrame]:
    """PyMC gets the better of the two usual ways to write a random walk."""
    import arviz

    runs = []
    for centred in (True, False)[: 1 + (name == "counts")]:
        draws, seconds = pymc_draws(name, centred)
        table = arviz.summary(draws, round_to="none").rename(index=lambda label: label.replace(" ", ""))
        flat = np.concatenate([draws[key].values.reshape(-1, draws[key][0, 0].size) for key in draws], axis=1)
        table[["lower", "median", "upper"]] = np.quantile(flat, LEVELS, axis=0).T
        runs.append((1000 * seconds / table["ess_bulk"].min(), table))
        print(f"PyMC, {name}, centred={centred}: {runs[-1][0]:.1f} s", file=sys.stderr, flush=True)
    theirs, table = min(runs, key=lambda run: run[0])
    case, ours = cases.CASES[name](), []
    for seed in range(4):  # the first compiles
        start = time.process_time()
        effective = case.posterior(draws=10_000, seed=seed)["ess"].min().item()
        ours.append(1000 * (time.process_time() - start) / effective)
    row = Row(f"1,000 effective draws: {name}, {len(table)} parameters", "PyMC", Timing(ours[1:]), theirs, "20x")
    return row, table[["mean", "sd", "lower", "median", "upper", "ess_bulk", "r_hat"]]


def main() -> None:
    for name in sys.argv[1:] or cases.CASES:
        row, table = race(name)
        table.to_csv(Path(cases.__file__).with_name(f"pymc_{name}.csv"), float_format="%.5g", index_label="parameter")
        ours = cases.CASES[name]().posterior(draws=10_000, seed=0).sel(parameter=table.index.values)
        shifts = {"lower": ours["lower"], "median": ours["estimate_median"], "upper": ours["upper"]}
        worst = {key: f"{(abs(values.values - table[key]) / table['sd']).max():.2f}" for key, values in shifts.items()}
        print(*row.cells(), f"largest differences in standard deviations: {worst}", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
