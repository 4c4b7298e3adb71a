"""Problems with a known truth, built without the package's simulation code."""

from dataclasses import dataclass, replace

import numpy as np

from bpr_cli.core.inference.solver import Outcome, run_solver
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.operators.base import Dense, Operator
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers import SOLVERS
from bpr_cli.core.vectors import srer_db

# The microscope's own solvers are tested on its frames, and auto only hands over to another.
ALL_SOLVERS = [kind.name for kind in SOLVERS.built_in if kind.name not in ("fpm", "qfp", "auto")]


@dataclass(frozen=True)
class Case:
    problem: Problem
    x: np.ndarray
    noise_std: float

    def solve(self, name: str, observe=None, **options) -> Outcome:
        solver = SOLVERS.find(name).parse(options)
        with one_blas_thread():
            return run_solver(solver, self.problem, np.random.default_rng(0), observe)

    def srer(self, name: str, **options) -> float:
        return self.score(self.solve(name, **options))

    def score(self, outcome: Outcome) -> float:
        return srer_db(self.problem.layout.nearer_twin(outcome.x, self.x), self.x)


def normal(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else values


def unit(x):
    return x / np.linalg.norm(x)


def measure(A, x, rng=None, *, quantile=0.5, thresholds=None, snr_db=None) -> Case:
    operator = A if isinstance(A, Operator) else Dense(A)
    clean = np.abs(operator.forward(x.ravel())) ** 2
    if thresholds is None:
        thresholds = np.quantile(clean, quantile) * (1 + 1e-9)  # clear of ties
    thresholds = np.array(np.broadcast_to(thresholds, clean.shape), float)
    noise_std = 0.0 if snr_db is None else np.sqrt(np.mean(clean**2) / 10 ** (snr_db / 10))
    noise = noise_std * rng.standard_normal(clean.size) if noise_std else 0.0
    bits = np.where(clean + noise > thresholds, 1.0, -1.0)
    field = "complex" if np.iscomplexobj(x) else "real"
    return Case(Problem(operator, bits, thresholds, field, x.shape), x.ravel(), noise_std)


def gaussian_case(seed, n=16, oversampling=20, is_complex=False, **measuring) -> Case:
    rng = np.random.default_rng(seed)
    A = normal(rng, (n * oversampling, n), is_complex)
    return measure(A, unit(normal(rng, n, is_complex)), rng, **measuring)


def mean_srers(cases, name="bayes", **options) -> tuple[float, float]:
    """The mean of the measured SRERs, and of the predicted ones (NaN if there are none)."""
    outcomes = [case.solve(name, **options) for case in cases]
    measured = [case.score(outcome) for outcome, case in zip(outcomes, cases, strict=True)]
    predicted = np.array([outcome.predicted_srer_db for outcome in outcomes], float)
    return float(np.mean(measured)), float(predicted.mean())


def rows_of(problem, keep):
    """The problem of the measurements that the boolean mask keeps."""
    operator, thresholds = problem.operator.rows(keep), problem.thresholds[keep]
    return replace(problem, operator=operator, bits=problem.bits[keep], thresholds=thresholds)
