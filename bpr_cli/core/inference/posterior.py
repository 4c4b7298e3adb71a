"""The Gaussian step of expectation propagation: the posterior of c given sites on u = Bc."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from bpr_cli.core.numerics.whitening import row_gains, row_power, without_gains
from bpr_cli.core.operators.base import Dense, Operator
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.priors import Prior
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import Values, energy, in_field, phase, row_energies

# A precision per measurement costs mn² per iteration: about 0.2 s at this size.
MAX_EACH_WORK = 2**31
# From this n on, most of that work is the product of the rows with a triangle, for the variances.
# They need only a few digits, so it is then done as such, in single precision.
LARGE_SIDE = 200
# Where rows are missing, the diagonal is a preconditioner, and the mean takes a few more steps.
CG_TOLERANCE, CG_STEPS = 1e-4, 30
# A complex fit to a real signal finds an imaginary part of this many times its own predicted error.
CHANCE_PART = 3.0


class Marginals(NamedTuple):
    """Means and variances (per real component) of the coefficients and the amplitudes."""

    c: np.ndarray
    c_variance: np.ndarray
    u: np.ndarray
    u_variance: Values


class GaussianPosterior(ABC):
    """B = A in the prior's basis, without its rows' gains, and with rows of unit mean norm."""

    scale: float
    affords_each = False
    """Whether a precision for each measurement is affordable."""

    def __init__(self, problem: Problem, in_dct: bool) -> None:
        self.field, self._shape, self._in_dct = problem.field, problem.signal_shape, in_dct
        # A real signal spreads its variance over both parts of a complex amplitude.
        self._split = 2 if problem.operator.is_complex and problem.field == "real" else 1

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """The coefficients of a signal, or of each row of a matrix."""
        if not self._in_dct:
            return x
        stacked = x.reshape(-1, *self._shape)
        return fft.dctn(stacked, axes=range(1, stacked.ndim), norm="ortho").reshape(x.shape)

    def signal(self, c: np.ndarray) -> np.ndarray:
        return fft.idctn(c.reshape(self._shape), norm="ortho").ravel() if self._in_dct else c

    @abstractmethod
    def marginals(self, prior: Prior, precision: Values, precision_mean: np.ndarray) -> Marginals:
        """Sites have one precision in common, or one each."""

    def squared_error(self, prior: Prior, precision: Values, now: Marginals) -> float:
        """The trace of the covariance. A complex signal's global phase is no error."""
        return now.c_variance.sum() * (1 if prior.components == 1 else 2 - 1 / now.c.size)

    def has_weak_direction(self, prior: Prior, precision: np.ndarray, share: float) -> bool:
        """Whether in some direction the sites give under `share` of what their mean would."""
        return False


class DensePosterior(GaussianPosterior):
    def __init__(self, problem: Problem, in_dct: bool) -> None:
        super().__init__(problem, in_dct)
        rows = without_gains(problem.operator, row_gains(problem.operator, problem.field))
        self.scale = sqrt(np.vdot(rows, rows).real / len(rows))
        self._operator = Dense(self.coefficients(rows * (1 / self.scale)))
        B = self._operator.matrix()
        # Re(BᴴPB) costs half as much from the real and imaginary parts side by side.
        self._rows = np.vstack([B.real, B.imag]) if self._split == 2 else B
        self.affords_each = len(B) * B.shape[1] ** 2 <= MAX_EACH_WORK

    @cached_property
    def _gram(self) -> np.ndarray:
        B = self._operator.matrix()
        return in_field(B.conj().T @ B, self.field)

    @cached_property
    def _single_rows(self) -> np.ndarray:
        return self._rows.astype(np.complex64 if np.iscomplexobj(self._rows) else np.float32)

    def _rows_times(self, R: np.ndarray) -> np.ndarray:
        if len(R) < LARGE_SIDE:
            return self._rows @ R
        rows = self._single_rows
        return get_blas_funcs("trmm", (rows,))(1.0, R.astype(rows.dtype), rows.T, trans_a=1).T

    def _hessian(self, prior: Prior, precision: Values) -> np.ndarray:
        if np.ndim(precision):
            roots = np.tile(np.sqrt(precision), self._split)
            rows = roots.nonzero()[0]
            weighted = self._rows.take(rows, axis=0)
            weighted *= roots[rows, None]
            H = weighted.conj().T @ weighted
        else:
            H = precision * self._gram
        H.flat[:: len(H) + 1] = H.diagonal() * (1 + 1e-13) + prior.precision
        return H

    def squared_error(self, prior: Prior, precision: Values, now: Marginals) -> float:
        """A reading tells of its amplitude's size alone, which a site credits to the phase too.

        Behind real rows the amplitudes may share a phase, so there the covariance is formed anew.
        """
        if self.field == "real" or np.iscomplexobj(self._rows):
            return super().squared_error(prior, precision, now)
        radial = (np.sqrt(2 * precision) * phase(now.u))[:, None] * self._rows
        G, turn = radial.view(float), (1j * now.c).view(float)
        H = G.T @ G + np.diag(prior.precision.repeat(2))
        H += np.outer(turn, turn * (H.trace() / energy(turn)))  # pins the global phase
        error = np.linalg.inv(H).trace() if np.isfinite(H).all() else np.nan
        # The curvature comes from the smaller of c's two parts, of which chance has made some.
        smaller = (energy(now.c) - abs(now.c @ now.c)) / 2
        genuine = max(1 - CHANCE_PART * error / (smaller + 1e-300), error / (error + smaller))
        return float(error / genuine)

    def has_weak_direction(self, prior: Prior, precision: np.ndarray, share: float) -> bool:
        mean = precision.clip(0).mean()
        excess = self._hessian(prior, precision * (precision > mean / 20))
        excess -= share * self._hessian(prior, mean)
        return bool(get_lapack_funcs("potrf", (excess,))(excess)[1])

    def marginals(self, prior: Prior, precision: Values, precision_mean: np.ndarray) -> Marginals:
        m, H = self._operator.shape[0], self._hessian(prior, precision)
        potrf, trtri = get_lapack_funcs(("potrf", "trtri"), (H,))
        factor, failed = potrf(H, clean=True)
        R = factor * np.nan if failed else trtri(factor)[0]  # covariance = RRᴴ

        target = in_field(self._operator.adjoint(precision_mean), self.field) + prior.precision_mean
        c = R @ (target.conj() @ R).conj()
        if np.ndim(precision):
            variances = row_energies(self._rows_times(R)).reshape(self._split, m)
            u_variance = variances.mean(axis=0, dtype=float)
        else:
            u_variance = np.vdot(R, self._gram @ R).real / (m * self._split)
        return Marginals(c, row_energies(R), self._operator.forward(c), u_variance)


class DiagonalPosterior(GaussianPosterior):
    """For a matrix-free operator whose AᴴA is diagonal in the prior's basis."""

    def __init__(self, problem: Problem, in_dct: bool) -> None:
        super().__init__(problem, in_dct)
        self._operator: Operator = problem.operator
        self.scale = sqrt(row_power(problem.operator))
        self._gram = np.asarray(problem.operator.gram_diagonal()) / self.scale**2

    def marginals(self, prior: Prior, precision: Values, precision_mean: np.ndarray) -> Marginals:
        variance = 1 / (prior.precision + precision * self._gram)
        back = in_field(self._operator.adjoint(precision_mean), self.field) / self.scale
        target = self.coefficients(back) + prior.precision_mean
        c = variance * target
        if not self._operator.is_gram_exact:
            from scipy.sparse import diags_array
            from scipy.sparse.linalg import LinearOperator, cg

            def hessian(v: np.ndarray) -> np.ndarray:
                u = self._operator.forward(self.signal(v)) * (precision / self.scale**2)
                back = in_field(self._operator.adjoint(u), self.field)
                return prior.precision * v + self.coefficients(back)

            H = LinearOperator((c.size, c.size), hessian, dtype=c.dtype)
            c = cg(H, target, c, rtol=CG_TOLERANCE, maxiter=CG_STEPS, M=diags_array(variance))[0]
        u = self._operator.forward(self.signal(c) / self.scale)
        return Marginals(c, variance, u, variance.dot(self._gram) / (u.size * self._split))


def stays_diagonal(layout: Layout, in_dct: bool) -> bool:
    """Whether AᴴA is diagonal in the prior's basis."""
    return layout.gram == "scalar" or (layout.gram == "diagonal" and not in_dct)


def posterior_of(problem: Problem, in_dct: bool) -> GaussianPosterior:
    operator, layout = problem.operator, problem.layout
    matrix_free = stays_diagonal(layout, in_dct) and not layout.is_worth_forming
    kind = DiagonalPosterior if matrix_free else DensePosterior
    key = ("posterior", problem.field, problem.signal_shape, in_dct)
    return operator.shared(key, lambda: kind(problem, in_dct))
