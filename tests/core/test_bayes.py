import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import ndtr
from skimage.data import camera

from bpr_cli.core.analysis.bound import least_error
from bpr_cli.core.analysis.metrics import consistency
from bpr_cli.core.operators import layout
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.operators.fourier import MaskedFourier
from bpr_cli.core.vectors import align, energy, srer_db
from tests.core.problems import Case, gaussian_case, mean_srers, measure, normal, unit


@pytest.mark.parametrize(("n", "is_complex", "snr_db"), [(3, False, None), (2, True, 15)])
def test_matches_the_posterior_of_plain_monte_carlo(n, is_complex, snr_db):
    """Draws from the prior, weighted by the likelihood and turned to a common phase."""
    draws = normal(np.random.default_rng(0), (60_000, n), is_complex) / np.sqrt(n)
    misses, ratios = [], []
    for seed in range(5):
        case = gaussian_case(seed, n, 30 // n, is_complex, thresholds=0.5, snr_db=snr_db)
        A, bits = case.problem.operator.matrix(), case.problem.bits
        margins = bits * (np.abs(draws @ A.T) ** 2 - 0.5)
        possible = margins.min(axis=1) > -5 * case.noise_std
        weights = ndtr(margins[possible] / (case.noise_std or 1e-30)).prod(axis=1)
        overlaps = draws[possible].conj() @ case.x
        turned = draws[possible] * (overlaps / np.abs(overlaps))[:, None]
        mean = np.average(turned, axis=0, weights=weights)
        variance = np.average(np.sum(np.abs(turned - mean) ** 2, axis=1), weights=weights)

        outcome = case.solve("bayes", noise_std=case.noise_std)
        misses.append(energy(align(outcome.x, mean) - mean) / variance)
        ratios.append(outcome.last.squared_error / variance)
    # A single draw from the posterior would miss by 1.
    assert np.mean(misses) < 0.1
    assert 0.5 < np.median(ratios) < 2


@pytest.mark.parametrize(
    ("setting", "least"), [({}, 26.3), ({"oversampling": 4}, 12.5), ({"is_complex": True}, 19.5)]
)
def test_accuracy_and_its_prediction(setting, least):
    measured, predicted = mean_srers([gaussian_case(seed, n=64, **setting) for seed in range(12)])
    assert measured > least
    assert predicted == pytest.approx(measured, abs=1)


def test_estimates_the_noise_and_reaches_the_bound():
    cases = [gaussian_case(seed, n=64, snr_db=15) for seed in range(10)]
    outcomes = [case.solve("bayes") for case in cases]
    estimates = [o.last.noise_std / c.noise_std for o, c in zip(outcomes, cases, strict=True)]
    bound = np.mean([-10 * np.log10(least_error(c.problem, c.x, c.noise_std)) for c in cases])
    assert np.mean(estimates) == pytest.approx(1, abs=0.1)
    assert np.mean(list(map(Case.score, cases, outcomes))) > bound - 1


def test_dithered_thresholds():
    levels = np.random.default_rng(0).uniform(0, 3, 640)
    cases = [gaussian_case(seed, n=32, thresholds=levels) for seed in range(10)]
    measured, predicted = mean_srers(cases)
    assert measured > 22
    assert predicted == pytest.approx(measured, abs=1.5)


@pytest.mark.parametrize("kind", ["repeated rows", "binary masks"])
def test_copies_of_a_measurement_count_once(kind):
    def case(rng):
        if kind == "repeated rows":
            return measure(np.tile(normal(rng, (320, 32)), (4, 1)), normal(rng, 32))
        return measure(MaskedFourier(rng.integers(0, 2, (20, 32)) * 1.0), normal(rng, 32))

    measured, predicted = mean_srers([case(np.random.default_rng(seed)) for seed in range(12)])
    assert predicted == pytest.approx(measured, abs=1.5)


@pytest.mark.parametrize("noise_std", ["auto", 0])
def test_a_few_flipped_bits_do_little_harm(noise_std):
    cases = [gaussian_case(seed, n=32) for seed in range(4)]
    for case in cases:
        case.problem.bits[::50] *= -1
    assert mean_srers(cases, noise_std=noise_std)[0] > 22


@pytest.mark.parametrize("oversampling", [1, 4])
def test_the_sparse_prior_finds_the_sparsity(oversampling):
    def case(rng):
        x = rng.permutation(np.append(normal(rng, 3), np.zeros(125)))
        return measure(normal(rng, (128 * oversampling, 128)), unit(x))

    cases = [case(np.random.default_rng(seed)) for seed in range(2)]
    assert mean_srers(cases, prior="sparse")[0] > mean_srers(cases)[0] + 15


def test_the_smooth_prior_gains_on_image_patches():
    operator = Dense(normal(np.random.default_rng(0), (1280, 64)))
    image = camera()[::2, ::2].astype(float)
    patches = [image[k : k + 8, k : k + 8] for k in range(0, 256, 48)]
    cases = [measure(operator, x, thresholds=0.455 * energy(x)) for x in patches]
    assert mean_srers(cases, prior="smooth")[0] > mean_srers(cases)[0] + 3


@pytest.mark.parametrize("prior", ["gaussian", "smooth", "sparse"])
def test_matrix_free_and_formed_operators_agree(prior, monkeypatch):
    masks = np.exp(2j * np.pi * np.random.default_rng(0).random((12, 8, 8)))
    x = camera()[::64, ::64].astype(float)
    formed = measure(MaskedFourier(masks), x).solve("bayes", prior=prior)
    monkeypatch.setattr(layout, "SMALL_ENTRIES", 0)
    free = measure(MaskedFourier(masks), x).solve("bayes", prior=prior)
    assert srer_db(free.x, formed.x) > srer_db(formed.x, x.ravel()) + 6
    assert free.predicted_srer_db == pytest.approx(formed.predicted_srer_db, abs=1)


def test_predicts_held_out_bits_of_real_measurements(outside_data):
    data = loadmat(outside_data / "SGMG.mat")
    fitted = np.arange(1000) < 800
    shared, right = Dense(data["SG"][fitted]), []
    for column in data["MG"].T.astype(float) ** 2:
        case = measure(data["SG"], np.ones(16, complex), thresholds=np.median(column))
        problem = case.problem
        problem.bits[:] = np.where(column > problem.thresholds, 1, -1)
        outcome = Case(problem.rows(fitted, shared), case.x, 0.0).solve("auto")
        right.append(consistency(outcome.x, problem.rows(~fitted)))
    assert np.mean(right) >= 0.925
