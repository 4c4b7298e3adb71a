import numpy as np
import pytest
from scipy.linalg import dft
from scipy.sparse.linalg import aslinearoperator

from bpr_cli.core.operators.base import Dense, Wrapped
from bpr_cli.core.operators.fourier import MaskedFourier, OversampledFourier
from tests.core.problems import normal

RNG = np.random.default_rng(0)
REAL, COMPLEX = normal(RNG, (9, 4)), normal(RNG, (9, 4), True)
BINARY = RNG.integers(0, 2, (3, 5)) * 1.0
PHASE = np.exp(2j * np.pi * RNG.random((2, 3, 4)))
KEEP = np.arange(15) % 4 > 0


def masked(F, masks):
    return np.vstack([F * mask.ravel() for mask in masks])


OPERATORS = {
    "real": (Dense(REAL), REAL),
    "complex": (Dense(COMPLEX), COMPLEX),
    "wrapped real": (Wrapped(aslinearoperator(REAL)), REAL),
    "wrapped complex": (Wrapped(aslinearoperator(COMPLEX)), COMPLEX),
    "binary masks": (MaskedFourier(BINARY), masked(dft(5), BINARY)),
    "phase masks, 2-D": (MaskedFourier(PHASE), masked(np.kron(dft(3), dft(4)), PHASE)),
    "oversampled": (OversampledFourier((4,), (11,)), dft(11)[:, :4]),
    "oversampled, 2-D": (OversampledFourier((2, 3), (4, 5)), np.kron(dft(4)[:, :2], dft(5)[:, :3])),
    "some rows": (MaskedFourier(BINARY).rows(KEEP), masked(dft(5), BINARY)[KEEP]),
    "some dense rows": (Dense(REAL).rows(KEEP[:9]), REAL[KEEP[:9]]),
}
each_operator = pytest.mark.parametrize(("operator", "matrix"), OPERATORS.values(), ids=OPERATORS)


@each_operator
@pytest.mark.parametrize("is_complex", [False, True])
def test_dot(operator, matrix, is_complex):
    rng = np.random.default_rng(1)
    u, x = (normal(rng, side, is_complex) for side in matrix.shape)
    u.flags.writeable = x.flags.writeable = False
    assert np.vdot(u, operator.forward(x)) == pytest.approx(np.vdot(operator.adjoint(u), x))


@each_operator
def test_is_its_explicit_matrix(operator, matrix):
    assert operator.shape == matrix.shape
    assert operator.is_complex == np.iscomplexobj(matrix)
    np.testing.assert_allclose(operator.matrix(), matrix, atol=1e-12)


@each_operator
def test_claimed_structure_of_the_gram_matrix(operator, matrix):
    diagonal = operator.gram_diagonal()
    assert (diagonal is None) == (operator.gram == "full")
    if diagonal is not None:
        gram = matrix.conj().T @ matrix
        assert operator.is_gram_exact == np.allclose(gram, np.diag(diagonal), atol=1e-12)
        assert (operator.gram == "scalar") == np.allclose(diagonal, diagonal[0])


def test_missing_rows_keep_the_gram_matrix_in_the_mean():
    thirds = [MaskedFourier(BINARY).rows(np.arange(15) % 3 == k) for k in range(3)]
    mean = np.mean([part.matrix().conj().T @ part.matrix() for part in thirds], axis=0)
    np.testing.assert_allclose(mean, np.diag(thirds[0].gram_diagonal()), atol=1e-12)
