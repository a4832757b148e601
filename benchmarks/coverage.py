"""How often 95% forecast intervals from 20 steps cover the next 10: `python -m benchmarks.coverage`."""

import warnings

import xmarss

SERIES, DRAWS = 500, 60
CASES = {  # the true model, and what is fitted
    "random walk with drift": ({"u": -0.05, "Q": 0.04, "R": 0, "x0": 1}, {"R": "zero", "diffuse": True}),
    "the same, with observation error": ({"u": -0.05, "Q": 0.04, "R": 0.04, "x0": 1}, {"diffuse": True}),
    "autoregression": (
        {"B": 0.6, "u": 0.4, "Q": 0.1, "R": 0, "x0": 1, "V0": 0.156},
        {"B": "unconstrained", "R": "zero", "V0": "stationary"},
    ),
}


def main() -> None:
    warnings.simplefilter("ignore")  # many such short series have a variance on the boundary
    for name, (truth, structure) in CASES.items():
        y = xmarss.simulate(xmarss.model(**truth), 30, draws=SERIES, seed=1).observations.rename(draw="member")
        past, future = y[:, :20], y[:, 20:]
        fit = past.marss.fit(**structure)
        for method in (None, "hessian", "parametric"):
            errors = past.marss.uncertainty(fit, method=method, draws=DRAWS, seed=1) if method else None
            ahead = past.marss.forecast(fit, 10, uncertainty=errors)
            print(f"{name:34}{method or 'known':12}{((ahead.lower <= future) & (future <= ahead.upper)).mean():.3f}")


if __name__ == "__main__":
    main()
