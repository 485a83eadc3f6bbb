"""Gaussian process regression, with a trend that is linear in the cheaper models' outputs.

The `(n, d)` points x are the coordinates and the best cheaper model's first output, standardized. Each output has
`(n,)` values y and an `(n, p)` trend H. All share the `(n, n)` covariance K = k(x, x) + ν I, with ρ(x) = 3 √(1 + x²):

    k(x, x') = shape(Σ_j θ_j (x_j - x'_j)²) + (a xᵀx' + b ρ(x)ᵀρ(x'))/d      `stationary`, and the `additive` part
    β = (Hᵀ K⁻¹ H)⁻¹ Hᵀ K⁻¹ y          α = K⁻¹ (y - H β) = P y               `of_trend` and `of_kernel`
    P = K⁻¹ - K⁻¹ H (Hᵀ K⁻¹ H)⁻¹ Hᵀ K⁻¹                                      diagonal: `precisions - explained`
    prediction = h(x')ᵀ β + k(x', x) α          residual_i = `optimism` · α_i/P_ii
    c(x, x') = k(x, x') - vᵀv' + uᵀu'                                        the posterior covariance
    v = W k(·, x)          u = ((W H)⁺)ᵀ (h(x) - (W H)ᵀ v)                   with K⁻¹ = Wᵀ W

The relevances θ (inverse squared lengths), the variances a and b and the nugget ν have the logarithms t, with a weak
normal prior of mean t₀ and precision Λ. They maximize the restricted likelihood times that prior, and so minimize

    loss = log|K| + Σ_outputs share · (log|Hᵀ K⁻¹ H| + (n - p) log yᵀ P y) + (t - t₀)ᵀ Λ (t - t₀)

After Kennedy and O'Hagan (2000) and Perdikaris et al. (2017); the leave-one-out residuals are Dubrule's (1983).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from .. import tuning
from .._util.types import Floats
from .base import Predictor, Regressors, detrended, least_squares

MOST_RUNS = 512
"""The work grows with the cube of the runs, so a process takes no more than these."""
_MOST_RUNS_FOR_LENGTHS, _MOST_OUTPUTS_FOR_LENGTHS = 160, 3
_MOST_RUNS_FOR_CHANCE, _NUGGET_STEP = 64, 2.0
_COSINES = 256
_LEAST_NUGGET, _ROUNDING = 1e-10, 1e-13
# Where the search may start: the sum of the relevances, and the nugget.
_GUESSES = (0.1, 1e-4), (0.1, 0.1), (0.7, 1e-3), (5, 1e-2)

Shape = Callable[[Floats], tuple[Floats, Floats]]
"""From squared distances, which it may overwrite, to correlations and minus twice their derivatives."""


def squared_exponential(squares: Floats) -> tuple[Floats, Floats]:
    """exp(-r²/2)."""
    squares *= -0.5
    correlations = np.exp(squares, out=squares)
    return correlations, correlations


def matern(squares: Floats) -> tuple[Floats, Floats]:
    """(1 + √3 r) exp(-√3 r), of order 3/2, for outputs with kinks and peaks."""
    squares *= 3
    distances = np.sqrt(squares, out=squares)
    decay = np.exp(-distances)
    distances += 1
    distances *= decay
    decay *= 3
    return distances, decay


@dataclass(frozen=True)
class Kernel:
    """`logs` is t = log(θ_1, …, θ_d, a, b, ν)."""

    shape: Shape
    logs: Floats

    @property
    def relevances(self) -> Floats:
        return np.exp(self.logs[:-3])

    def stationary(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        scaled = b * self.relevances
        squares = a @ (-2 * scaled.T)
        squares += (np.square(a) @ self.relevances)[:, None]
        squares += np.vecdot(b, scaled)
        return self.shape(np.maximum(squares, 0, out=squares))

    def additive(self, points: Floats) -> Floats:
        """`(n, 2d)` features. The additive part is their inner product."""
        scales = np.sqrt(np.exp(self.logs[-3:-1]) / points.shape[1])
        return np.hstack([points * scales[0], _rounded(points) * scales[1]])

    def whitening(self, points: Floats, correlations: Floats) -> Floats:
        """W, the inverse of the lower Cholesky factor of K, so that K⁻¹ = Wᵀ W."""
        additive = self.additive(points)
        covariance = correlations + additive @ additive.T
        covariance.flat[:: len(points) + 1] += np.exp(self.logs[-1]) + _ROUNDING * np.trace(covariance)
        factor, failed = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the covariance of the runs is not positive definite")
        return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


class GaussianProcess:
    def __init__(
        self, runs: Regressors, values: Floats, shape: Shape, start: Kernel | None = None, *, fixed: bool = False
    ) -> None:
        self._centre, self._spread = runs.cheaper[:, 0, -1:].mean(axis=0), runs.cheaper[:, 0, -1:].std(axis=0) + 1e-150
        self._points = self._place(runs)
        first = slice(_MOST_RUNS_FOR_LENGTHS)
        likelihood = _Likelihood(self._points[first], runs[first].trend, values[first], shape)
        self.kernel = start if start and fixed else likelihood.maximized(start)
        whitening = self.kernel.whitening(self._points, self.kernel.stationary(self._points, self._points)[0])
        self._trend, self._whitening = runs.trend, whitening
        self._to_trend = least_squares(whitening @ self._trend) @ whitening
        explained = np.einsum("qnp,qpn->nq", whitening.T @ (whitening @ self._trend), self._to_trend)
        precisions = np.square(whitening).sum(axis=0)[:, None]
        precisions = np.maximum(precisions - explained, 1e-9 * precisions)
        self.left_out_variances = 1 / precisions[:, 0]
        self.residuals = (
            self._coefficients(values[None])[1][0] / precisions * likelihood.optimism(self.kernel, len(runs))
        )

    def predictor(self, values: Floats) -> Predictor:
        of_trend, of_kernel = self._coefficients(values)
        flat = of_kernel.transpose(1, 0, 2).reshape(len(self._points), -1)
        of_additive = self.kernel.additive(self._points).T @ flat

        def predict(at: Regressors) -> Floats:
            points = self._place(at)
            # k(x', x) α
            rest = self.kernel.stationary(points, self._points)[0] @ flat + self.kernel.additive(points) @ of_additive
            return rest.reshape(len(at), len(values), -1).transpose(1, 0, 2) + (at.trend @ of_trend).T

        return predict

    def refitted(self, runs: Regressors, values: Floats) -> GaussianProcess:
        return GaussianProcess(runs, values, self.kernel.shape, self.kernel, fixed=True)

    def variance(self, at: Regressors) -> Floats:
        """`(n,)`: that of the leading output's error at each point, nugget included, in the kernel's own unit."""
        additive, learned, of_trend = self._posterior(at)
        variances = 1 + np.vecdot(additive, additive) - np.vecdot(learned, learned) + np.vecdot(of_trend, of_trend)
        return np.maximum(variances, 0) + np.exp(self.kernel.logs[-1])

    def covariance(self, at: Regressors) -> Floats:
        """`(n, n)`, likewise."""
        points, (additive, learned, of_trend) = self._place(at), self._posterior(at)
        covariance = self.kernel.stationary(points, points)[0] + additive @ additive.T
        covariance += of_trend @ of_trend.T - learned @ learned.T
        np.fill_diagonal(covariance, self.variance(at))
        return covariance

    def drawn_errors(self, at: Regressors, outputs: int, rng: np.random.Generator) -> Floats:
        """`(n, outputs)`: for each output, one function from the posterior of a Matérn process, less its prediction.

        It is a draw from the prior, by random cosines (Rahimi and Recht 2007), less the fit to that draw at the runs.
        """
        features = self._random_features(rng)(np.vstack([self._points, self._place(at)]))
        prior = features @ rng.normal(size=(features.shape[1], outputs))
        prior += np.exp(self.kernel.logs[-1] / 2) * rng.normal(size=prior.shape)
        at_runs, elsewhere = np.split(prior, [len(self._points)])
        return elsewhere - self.predictor(at_runs[None])(at)[0]

    def error_functions(self, sets: int, rng: np.random.Generator) -> Predictor:
        """So many such draws for each output, without the noise, as functions that can be asked anywhere."""
        features, outputs = self._random_features(rng), len(self._trend)
        at_runs = features(self._points)
        weights = rng.normal(size=(at_runs.shape[1], sets * outputs))
        prior = at_runs @ weights + np.exp(self.kernel.logs[-1] / 2) * rng.normal(size=(len(at_runs), sets * outputs))
        fitted = self.predictor(prior.reshape(-1, sets, outputs).swapaxes(0, 1))
        return lambda at: (features(self._place(at)) @ weights).reshape(-1, sets, outputs).swapaxes(0, 1) - fitted(at)

    def _random_features(self, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """Their inner product is about the kernel."""
        d = self._points.shape[1]
        frequencies = rng.normal(size=(d, _COSINES)) * np.sqrt(3 / rng.chisquare(3, _COSINES))  # Student's, for 3/2
        phases = rng.uniform(0, 2 * np.pi, _COSINES)

        def features(points: Floats) -> Floats:
            cosines = np.cos(points * np.sqrt(self.kernel.relevances) @ frequencies + phases, dtype=np.float32)
            return np.hstack([cosines * np.sqrt(2 / _COSINES), self.kernel.additive(points)])

        return features

    def _posterior(self, at: Regressors) -> tuple[Floats, Floats, Floats]:
        """Factors of c(x, x'), with a row for each point: the additive features, v and u."""
        points = self._place(at)
        additive, whitened = self.kernel.additive(points), self._whitening @ self._trend[0]
        between = self.kernel.stationary(points, self._points)[0] + additive @ self.kernel.additive(self._points).T
        learned = between @ self._whitening.T
        return additive, learned, (at.trend[0] - learned @ whitened) @ least_squares(whitened)

    def _coefficients(self, values: Floats) -> tuple[Floats, Floats]:
        """β, `(outputs, columns, sets)`, and α, `(sets, n, outputs)`."""
        of_trend = self._to_trend @ values.T
        rest = values.T - self._trend @ of_trend  # y - H β
        return of_trend, (self._whitening.T @ (self._whitening @ rest)).T

    def _place(self, regressors: Regressors) -> Floats:
        return np.hstack([regressors.coordinates, (regressors.cheaper[:, 0, -1:] - self._centre) / self._spread])


class _Likelihood:
    """The restricted likelihood times the prior. Of many outputs, those that their trend explains least count.

    With `rest` = y - H H⁺ y, an output's share is in proportion to |rest|². Its `columns` are an orthonormal basis of
    H, and rest/|rest|.
    """

    def __init__(self, points: Floats, trend: Floats, values: Floats, shape: Shape) -> None:
        rest = detrended(trend, values)
        sizes = np.square(rest).sum(axis=0) + 1e-300
        leading = np.argsort(-sizes, kind="stable")[:_MOST_OUTPUTS_FOR_LENGTHS]
        self.points, self.shape = points, shape
        self.shares = sizes[leading] / sizes[leading].sum()
        self.columns = [np.column_stack([_range_of(trend[k]), rest[:, k] / np.sqrt(sizes[k])]) for k in leading]
        d = points.shape[1]
        self.prior_mean = _logs(d, tuning.TYPICAL_RELEVANCE, tuning.TYPICAL_NUGGET)
        spreads = np.repeat([tuning.OWN_RELEVANCE_SPREAD, tuning.ADDITIVE_SPREAD, tuning.NUGGET_SPREAD], [d, 2, 1])
        # The relevances share a factor, so that a few runs fit one length, and many runs one for each coordinate.
        covariance = np.diag(np.square(spreads))
        covariance[:d, :d] += tuning.SHARED_RELEVANCE_SPREAD**2
        self.prior_precision = np.linalg.inv(covariance)

    def maximized(self, start: Kernel | None) -> Kernel:
        d = self.points.shape[1]
        if start is None:
            guesses = [_logs(d, *guess) for guess in _GUESSES]
            start = Kernel(self.shape, min(guesses, key=lambda logs: self.loss(logs)[0]))
        bounds = [(-18, 7)] * d + [(-14, 8), (-14, 8), (np.log(_LEAST_NUGGET), 5)]
        options = {"maxfun": 50, "ftol": 2e-4, "gtol": 0.03}
        found = optimize.minimize(self.loss, start.logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return Kernel(self.shape, found.x)

    def loss(self, logs: Floats) -> tuple[float, Floats]:
        """Minus twice the logarithm, with the variance profiled out, and its gradient in t.

        `by_covariance` is ∂loss/∂K. Without the prior, `by_relevance` is ∂loss/∂θ, and `by_rest` ∂loss/∂log(a, b, ν).
        """
        kernel, points = Kernel(self.shape, logs), self.points
        correlations, slopes = kernel.stationary(points, points)
        whitening = kernel.whitening(points, correlations)
        pull = self.prior_precision @ (logs - self.prior_mean)
        loss = pull @ (logs - self.prior_mean) - 2 * np.log(whitening.diagonal()).sum()
        by_covariance = whitening.T @ whitening
        for share, columns in zip(self.shares, self.columns, strict=True):
            basis, triangle = np.linalg.qr(whitening @ columns)
            counts = self._counts(columns)
            loss += share * counts @ np.log(np.square(triangle.diagonal()) + 1e-300)
            directions = whitening.T @ basis
            by_covariance -= (directions * (share * counts)) @ directions.T
        weighted, additive = by_covariance * slopes, kernel.additive(points)
        by_relevance = np.vecdot(points.T, (weighted @ points).T) - weighted.sum(axis=0) @ np.square(points)
        by_rest = [
            *(additive * (by_covariance @ additive)).reshape(len(points), 2, -1).sum(axis=(0, 2)),
            np.trace(by_covariance) * np.exp(logs[-1]),
        ]
        return loss, np.append(by_relevance * kernel.relevances, by_rest) + 2 * pull

    def optimism(self, kernel: Kernel, runs: int) -> float:
        """The factor by which leave-one-out residuals are too small, since the kernel was fitted to these very runs.

        Akaike's allowance is exp(free parameters/n). And a few runs can agree by chance with a small nugget, so the
        squared residuals are averaged over the larger nuggets that remain plausible.
        """
        akaike = np.exp(self._free_parameters(kernel) / runs)
        if runs > _MOST_RUNS_FOR_CHANCE:
            return akaike
        correlations = kernel.stationary(self.points, self.points)[0]
        nuggets = np.arange(kernel.logs[-1], max(kernel.logs[-3:].max(), 0) + 1, _NUGGET_STEP)
        losses, errors = np.transpose([self._with_nugget(kernel, correlations, nugget) for nugget in nuggets])
        posterior = np.exp((losses.min() - losses) / 2)
        return akaike * np.sqrt(max(posterior @ errors / posterior.sum() / errors[0], 1))

    def _with_nugget(self, kernel: Kernel, correlations: Floats, nugget: float) -> tuple[float, float]:
        """The loss, and the mean square of the leading output's leave-one-out residuals."""
        logs = np.append(kernel.logs[:-1], nugget)
        whitening = Kernel(self.shape, logs).whitening(self.points, correlations)
        basis, triangle = np.linalg.qr(whitening @ self.columns[0])
        directions, squares = whitening.T @ basis, np.square(triangle.diagonal()) + 1e-300
        precisions = np.square(whitening).sum(axis=0) - np.square(directions[:, :-1]).sum(axis=1)
        loss = self._counts(self.columns[0]) @ np.log(squares) - 2 * np.log(whitening.diagonal()).sum()
        loss += np.square((nugget - self.prior_mean[-1]) / tuning.NUGGET_SPREAD)
        return loss, squares[-1] * np.mean(np.square(directions[:, -1] / np.maximum(precisions, 1e-300))) + 1e-300

    def _counts(self, columns: Floats) -> Floats:
        """How often each whitened column enters the loss: the trend's once, and the values' for each run left."""
        return np.append(np.ones(columns.shape[1] - 1), len(self.points) - columns.shape[1] + 1)

    def _free_parameters(self, kernel: Kernel) -> float:
        """How many parameters the runs have set, rather than the prior: tr((F + Λ)⁻¹ F), with Fisher information F."""
        points = self.points
        correlations, slopes = kernel.stationary(points, points)
        whitening, additive = kernel.whitening(points, correlations), kernel.additive(points)
        scaled = (points * np.sqrt(kernel.relevances)).T
        changes = [slopes * np.square(column[:, None] - column) / -2 for column in scaled]
        changes += [*(part @ part.T for part in np.hsplit(additive, 2)), np.exp(kernel.logs[-1]) * np.eye(len(points))]
        whitened = whitening @ np.array(changes) @ whitening.T
        traces, flat = np.trace(whitened, axis1=1, axis2=2), whitened.reshape(len(changes), -1)
        information = (flat @ flat.T - np.outer(traces, traces) / len(points)) / 2
        return float(np.trace(np.linalg.solve(information + self.prior_precision, information)))


def _logs(d: int, relevance: float, nugget: float) -> Floats:
    """A kernel's parameters, with this sum of `d` equal relevances."""
    return np.log(np.repeat([relevance / d, tuning.TYPICAL_ADDITIVE, nugget], [d, 2, 1]))


def _rounded(points: Floats) -> Floats:
    """ρ: a square near the centre, which grows only linearly in the tails."""
    return 3 * np.sqrt(1 + np.square(points))


def _range_of(matrix: Floats) -> Floats:
    """An orthonormal basis of the columns."""
    basis, sizes, _ = np.linalg.svd(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-150), full_matrices=False)
    return basis[:, sizes > 1e-11 * sizes[0]]
