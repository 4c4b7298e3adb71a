import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bpr_cli.core.analysis.metrics import consistency, psnr_db, srer_scaled_db, ssim
from bpr_cli.core.vectors import fix_phase, srer_db
from tests.core.problems import gaussian_case, normal


@pytest.mark.parametrize("turn", [1, -1, np.exp(2j)])
def test_srer_ignores_the_global_phase(turn):
    assert srer_db(turn * np.array([1, 0.1]), np.array([1.0, 0])) == pytest.approx(20)


def test_only_the_scaled_srer_forgives_the_norm():
    truth, estimate = np.array([1.0, 0]), np.array([-3, 1.0])
    assert srer_db(estimate, truth) == pytest.approx(10 * np.log10(1 / 5))
    assert srer_scaled_db(estimate, truth) == pytest.approx(10)


def test_exact_and_empty_signals_give_finite_values():
    x, zero = np.ones(3), np.zeros(3)
    assert srer_db(x, x) == srer_db(zero, zero) == 320
    assert srer_db(zero, x) == srer_scaled_db(zero, x) == 0
    assert srer_db(x, zero) == -320


def test_consistency_is_the_share_of_bits_reproduced():
    case = gaussian_case(0)
    assert consistency(case.x, case.problem) == 1
    case.problem.bits[:32] *= -1
    assert consistency(case.x, case.problem) == 0.9


def test_psnr_is_the_papers():
    assert psnr_db(np.full((4, 4), 2.55), np.zeros((4, 4))) == pytest.approx(40)


def test_ssim_is_wangs_formula():
    rng = np.random.default_rng(0)
    a = rng.uniform(0, 255, (24, 24))
    b = 0.7 * a + 30 * normal(rng, a.shape)
    ma, mb, aa, bb, ab = (
        gaussian_filter(v, 1.5, radius=5)[5:-5, 5:-5] for v in (a, b, a * a, b * b, a * b)
    )
    luminance = (2 * ma * mb + 2.55**2) / (ma**2 + mb**2 + 2.55**2)
    structure = (2 * (ab - ma * mb) + 7.65**2) / (aa - ma**2 + bb - mb**2 + 7.65**2)
    assert ssim(b, a) == pytest.approx(np.mean(luminance * structure))
    assert ssim(b[:8], a[:8]) is None


@pytest.mark.parametrize("x", [[3.0, -2, -2], [1.0, -3, 2], [1j, 2 - 1j], [0.0, 0]])
def test_the_phase_convention_picks_one_of_the_equivalent_signals(x):
    x = np.array(x)
    turn = np.exp(1j) if np.iscomplexobj(x) else -1
    np.testing.assert_allclose(fix_phase(turn * x), fix_phase(x), atol=1e-15)
    np.testing.assert_allclose(np.abs(fix_phase(x)), np.abs(x))
