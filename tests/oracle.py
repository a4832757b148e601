"""Dense Gaussian conditioning, with no filter: the source of the expected values.

Every random quantity is a matrix that maps one long vector to it. That vector holds a constant 1,
independent standard normal errors, and the diffuse components of the start, which have a flat prior.
"""

import numpy as np
import scipy.linalg

ZERO = 1e-9


def root(M):
    sd = np.sqrt(np.diag(M))
    unit = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(M / np.outer(unit, unit))
    return sd[:, None] * vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))


def full(model, name, steps):
    """A variable of a model as (time, ...), with a diagonal spread out to a matrix."""
    variable = model.variables[name]
    if "time" not in variable.dims:
        variable = variable.set_dims({"time": steps, **variable.sizes})
    order = [dim for dim in ("time", "site", "site2", "state", "state2", "covariate") if dim in variable.dims]
    values = variable.transpose(*order).values
    if name in ("B", "Q", "R", "V0") and values.ndim == 2:
        values = values[:, :, None] * np.eye(values.shape[1])
    return values


def pinv(M):
    return scipy.linalg.pinv(M, atol=ZERO) if M.size else M.T


def null_space(M):
    _, values, rows = np.linalg.svd(M) if M.size else (None, np.zeros(0), np.eye(M.shape[1]))
    return rows[(values > ZERO).sum() :].T


def orthonormal_rows(rows):
    """Gram-Schmidt in order: the weights that make each row a unit vector, or NaN if it adds nothing."""
    weights, basis, used = np.full((len(rows), len(rows)), np.nan), np.zeros((0, rows.shape[1])), []
    for i, row in enumerate(rows):
        left, weight = row, np.eye(len(rows))[i]
        for _ in range(2):
            weight = weight - (basis @ left) @ weights[used]
            left = left - (basis @ left) @ basis
        if (length := np.linalg.norm(left)) > ZERO * max(1, np.linalg.norm(weight)):
            weights[i], basis = weight / length, np.vstack([basis, left / length])
            used.append(i)
    return weights


class Oracle:
    def __init__(self, model, y, hidden=None):
        self.values = np.asarray(y, dtype=float).reshape(len(y), -1)
        self.seen = ~np.isnan(self.values) & (True if hidden is None else ~np.asarray(hidden))
        self.T, self.n, self.m = T, n, m = *self.values.shape, model.sizes["state"]
        self.tinitx = int(model.tinitx)
        self.B, self.u, self.Q, self.Z, self.a, self.R, x0, V0 = (
            full(model, name, T) for name in ("B", "u", "Q", "Z", "a", "R", "x0", "V0")
        )
        for offset, effects in (("u", "C"), ("a", "D")):
            if effects in model:
                effect = np.einsum("tik,tk->ti", full(model, effects, T), full(model, "covariates", T))
                setattr(self, offset, getattr(self, offset) + effect)
        diffuse = model.diffuse.values if "diffuse" in model else np.zeros(m, dtype=bool)
        errors = m + T * (m + n)
        self.noise, self.flat = slice(1, 1 + errors), slice(1 + errors, None)
        basis = np.eye(1 + errors + diffuse.sum())
        self.one, draws = basis[0], iter(np.split(basis[self.noise], np.cumsum([m] + [m, n] * T)))
        x = np.outer(x0[0], self.one) + root(V0[0] * np.outer(~diffuse, ~diffuse)) @ next(draws)
        x = x + np.eye(m)[:, diffuse] @ basis[self.flat]
        states, sites = [x], []
        for t in range(T):
            w, v = root(self.Q[t]) @ next(draws), root(self.R[t]) @ next(draws)
            x = self.advance(t, x) + (w if t >= self.tinitx else 0)
            states.append(x)
            sites.append(self.signal(t, x) + v)
        self.x, self.y = np.array(states), np.array(sites)  # x[0] is the start
        self._estimators = {}

    def advance(self, t, x):
        return self.B[t] @ x + np.outer(self.u[t], self.one) if t >= self.tinitx else x

    def signal(self, t, x):
        return self.Z[t] @ x + np.outer(self.a[t], self.one)

    def solver(self, rows):
        """The matrix that takes the centred values of `rows` to the best estimate of the long vector."""
        M, X = rows[:, self.noise], rows[:, self.flat]
        contrasts = null_space(X.T).T
        noise = pinv(contrasts @ M) @ contrasts
        return np.vstack([np.zeros(len(rows)), noise, pinv(X) @ (np.eye(len(rows)) - M @ noise)])

    def estimator(self, steps):
        """E[long vector | the data of the first `steps`], as a map and as a value."""
        if steps not in self._estimators:
            rows, values = self.y[:steps][self.seen[:steps]], self.values[:steps][self.seen[:steps]]
            solve = self.solver(rows)
            mapping = np.outer(self.one, self.one) + solve @ (rows - np.outer(rows[:, 0], self.one))
            self._estimators[steps] = mapping, self.one + solve @ (values - rows[:, 0])
        return self._estimators[steps]

    def covariance(self, left, right=None):
        """NaN for what depends on a diffuse component."""
        right = left if right is None else right
        return self.defined(left)[:, None] * (left[:, self.noise] @ right[:, self.noise].T) * self.defined(right)

    def defined(self, rows):
        return np.where(np.abs(rows[:, self.flat]).sum(axis=1) > ZERO, np.nan, 1.0)

    def conditional(self, target, steps):
        """The mean and covariance of `target`, given the data of the first `steps`."""
        mapping, value = self.estimator(steps)
        error = target - target @ mapping
        return target @ value * self.defined(error), self.covariance(error)

    def loglik(self, marginal=False):
        """Values that the earlier ones determine are left out. The marginal one is that of orthonormal contrasts."""
        rows, values = self.y[self.seen], self.values[self.seen]
        informative = ~np.isnan(np.diag(orthonormal_rows(rows[:, 1:])))
        rows, values = rows[informative], values[informative]
        M, X = rows[:, self.noise], rows[:, self.flat]
        contrasts = null_space(X.T).T @ M
        volumes = np.concatenate([np.linalg.svd(A, compute_uv=False) for A in (contrasts, X[:0] if marginal else X)])
        errors = (self.solver(rows) @ (values - rows[:, 0]))[self.noise]
        return (
            -0.5 * (len(contrasts if marginal else rows) * np.log(2 * np.pi) + errors @ errors)
            - np.log(volumes[volumes > ZERO]).sum()
        )

    def _moments(self, name, targets, horizons):
        means, covs = map(np.array, zip(*map(self.conditional, targets, horizons), strict=True))
        return {f"{name}_mean": means, f"{name}_cov": covs, f"{name}_var": np.einsum("tii->ti", covs)}

    def filter(self):
        steps = np.arange(self.T)
        return self._moments("state", self.x[1:], steps + 1) | self._moments("predicted_state", self.x[1:], steps)

    def smooth(self):
        T, m, everything = self.T, self.m, [self.T] * self.T
        out = self._moments("state", self.x[1:], everything)
        for name, targets in (("fitted", map(self.signal, range(T), self.x[1:])), ("imputed", self.y)):
            moments = self._moments(name, targets, everything)
            out |= {name: moments[f"{name}_mean"], f"{name}_var": moments[f"{name}_var"]}
        out |= {name: values[0] for name, values in self._moments("initial_state", self.x[:1], [T]).items()}
        pairs = np.concatenate([self.x[1:], self.x[:-1]], axis=1)
        out["state_lag_cov"] = self._moments("pair", pairs, everything)["pair_cov"][:, :m, m:]
        out["state_lag_cov"][: self.tinitx] = np.nan
        return out

    def _site_residual(self, t, kind):
        mapping, value = self.estimator({"smoothation": self.T, "innovation": t, "contemporaneous": t + 1}[kind])
        signal = self.signal(t, self.x[t + 1])
        return self.y[t] - signal @ mapping, self.values[t] - signal @ value

    def _state_residual(self, t, kind):
        if t >= self.T or t < self.tinitx:
            return np.full((self.m, len(self.one)), np.nan), np.full(self.m, np.nan)
        shock = self.x[t + 1] - self.advance(t, self.x[t])
        if kind != "contemporaneous":
            return tuple(shock @ part for part in self.estimator(self.T if kind == "smoothation" else t))
        x, now, before = self.x[t + 1], self.estimator(t + 1), self.estimator(t)
        known = self.defined(x - x @ before[0])
        return known[:, None] * (x @ (now[0] - before[0])), known * (x @ (now[1] - before[1]))

    def residuals(self, kind="smoothation", pairing="next", standardize="cholesky", normalize=False):
        n, steps = self.n, []
        for t in range(self.T):
            into = t + (pairing == "next")
            parts = [self._site_residual(t, kind), self._state_residual(into, kind)]
            if normalize:
                parts = [
                    self._normalize(*parts[0], self.R[t]),
                    self._normalize(*parts[1], self.Q[min(into, self.T - 1)]),
                ]
            rows, values = (np.concatenate(part) for part in zip(*parts, strict=True))
            cov, values = self.covariance(rows), values * self.defined(rows)
            values[np.isnan(np.diag(cov))] = np.nan
            groups = np.split(np.arange(len(rows)), [n] if standardize == "block" else [])
            method = self._symmetric if standardize == "symmetric" else self._cholesky
            joint = np.concatenate([method(rows[group][:, self.noise], values[group]) for group in groups])
            sd = np.sqrt(np.diag(cov))
            steps.append((values, sd**2, values / np.where(sd > ZERO, sd, np.nan), joint, cov))
        values, variances, z, joint, cov = map(np.array, zip(*steps, strict=True))
        out = {"model_residual_cov": cov[:, :n, :n], "state_residual_cov": cov[:, n:, n:], "cross_cov": cov[:, :n, n:]}
        for name, both in (("residual", values), ("residual_var", variances), ("z", z), ("standardized", joint)):
            out |= {f"model_{name}": both[:, :n], f"state_{name}": both[:, n:]}
        return out | {"observed": self.seen, "loglik": self.loglik()}

    @staticmethod
    def _normalize(rows, values, covariance):
        """The inverse Cholesky factor, with the missing rows taken last."""
        order = np.argsort(np.isnan(values), kind="stable")
        weights = np.zeros_like(covariance)
        weights[np.ix_(order, order)] = orthonormal_rows(root(covariance)[order])
        return weights @ rows, np.where(np.isnan(values), np.nan, weights @ np.nan_to_num(values))

    @staticmethod
    def _cholesky(rows, values):
        out, present = np.full(len(values), np.nan), ~np.isnan(values)
        out[present] = orthonormal_rows(rows[present]) @ values[present]
        return out

    @staticmethod
    def _symmetric(rows, values):
        sd = np.linalg.norm(rows, axis=1)
        out, present = np.full(len(values), np.nan), ~np.isnan(values) & (sd > ZERO)
        if present.any():
            vectors, lengths, _ = np.linalg.svd(rows[present] / sd[present, None], full_matrices=False)
            vectors, lengths = vectors[:, lengths > ZERO], lengths[lengths > ZERO]
            out[present] = vectors @ (vectors.T @ (values / np.where(present, sd, 1))[present] / lengths)
        return out
