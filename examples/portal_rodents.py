r"""
Are Portal's rodents one population?
====================================

Rodents are trapped each year on plots near Portal, Arizona, and some plots are fenced against kangaroo rats. Do the
plots follow one population, one for each treatment, or each their own? The count at plot :math:`i` is negative
binomial, with a mean that is proportional to the nights of trapping, :math:`n_{i,t}`:

.. math::

   x_t &= x_{t-1} + w_t \qquad w_t \sim N(0, Q) \\
   y_{i,t} &\sim \operatorname{NB}\left(n_{i,t} \exp(Z_i x_t + a_i),\; k\right)

Each hypothesis is a :math:`Z`, which says which state a plot follows.
"""

import matplotlib.pyplot as plt
import xarray as xr

import xmarss

survey = xmarss.tutorial.load("portal_rodents")
plots = survey.sel(site=survey.treatment.isin(["Control", "Long-term Krat Exclosure"]))
# The captures stay counts. With the nights of trapping as their exposure, a state is the log of captures a night.
y = plots.rodents.assign_coords(exposure=plots.nights)

structures = {
    "one population": {"Z": dict.fromkeys(y.site.values, "all")},
    "by treatment": {"Z": "treatment", "Q": "unconstrained"},
    "by plot": {"Z": "identity", "Q": "equalvarcov"},
}
fits = {name: y.marss.fit(family="negative binomial", u="zero", **spec) for name, spec in structures.items()}
by_aicc = xmarss.compare(fits)
print(by_aicc[["rank", "delta", "weight", "n_parameters"]].to_dataframe().round(2))

# %%
# Cross-validation gives a second opinion. Refitting keeps it honest: no parameter has seen the values that it predicts.

by_score = xmarss.compare({name: y.marss.cross_validate(fit, folds=5, refit=True) for name, fit in fits.items()})
print(by_score[["rank", "delta", "delta_se"]].to_dataframe().round(1))

# %%
# Under the model by treatment, did either population jump, and what will be caught next year?

best = by_aicc["rank"].idxmin().item()
model = fits["by treatment"]
detected = y.marss.detect(model)
print(f"Outliers and breaks that are flagged: {len(detected.marss.events())}")
strength = abs(detected.break_z)
where = strength.isel(strength.argmax(...))

print("Captures to expect in twelve nights of the next year:")
ahead = y.marss.forecast(model, 1, exposure=12).squeeze(drop=True)
print(ahead[["prediction", "lower", "upper"]].to_dataframe().drop(columns="exposure").round())

# %%
# Above are the two states, in log captures a night. Below is the evidence for a break in each year.

figure, axes = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
y.marss.smooth(model).marss.plot.states(ax=axes[0])
detected.marss.plot.residuals(variable="break_z", ax=axes[1])
figure.savefig("portal_rodents.png")

# %%
# What it means
# -------------
# Both tests reject one population. The fenced plots began with fewer rodents, and caught up in the 1990s. AICc can
# hardly tell two populations from twelve, but the plots' own ups and downs help to predict a value that was left out.

flagged = xr.where(detected.is_break.any(), "flagged", "not flagged").item()
print(
    f"Conclusion: AICc prefers '{best}' and cross-validation '{by_score['rank'].idxmin().item()}'. The strongest "
    f"sign of a break is in {int(where.time)}, on the {where.state.item()} plots (|z| = {where:.1f}, {flagged})."
)
