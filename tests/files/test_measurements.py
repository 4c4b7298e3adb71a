from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, mmwrite

from bpr_cli.config.instrument import InstrumentFile
from bpr_cli.config.loading import Flags, Measurements
from bpr_cli.core.errors import InputError
from bpr_cli.files.writing import write_arrays

NAN = np.nan
RNG = np.random.default_rng(0)
A = RNG.normal(size=(6, 3))
X = RNG.normal(size=(3, 2))
TAU = RNG.uniform(1, 2, size=(6, 2))
Y = np.array([[-1.0, 1], [1, 1], [1, -1], [-1, -1], [1, -1], [-1, 1]])
FLAGS = dict.fromkeys(["matrix", "bits", "threshold", "truth", "binarise"])


def loaded_from(file, **flags):
    found = Measurements(InstrumentFile(None, data=file), Flags(**flags))
    matrix = found.dataset.operator.matrix()
    return SimpleNamespace(**vars(found), **vars(found.dataset), matrix=matrix)


def load(file="d.npz", **given):
    """Load a DATA file of the usual variables, of which `given` changes some, and sets flags."""
    flags = {key: given.pop(key, None) for key in FLAGS}
    variables = {"A": A, "y": Y[:, 0], "tau": 0.5} | given
    write_arrays(Path(file), {k: np.array(v) for k, v in variables.items() if v is not None})
    return loaded_from(file, **flags)


def load_text(text, **given):
    Path("y.csv").write_text(text)
    return load(bits="y.csv", **given)


def said(loaded):
    return " ".join(loaded.notices)


@pytest.mark.parametrize("file", ["d.npz", "d.mat", "d.h5"])
def test_a_data_file(file):
    loaded = load(file, y=Y[:, 0] > 0, x=X[:, 0], is_complex=0)
    assert_array_equal(loaded.matrix, A, strict=True)
    assert_array_equal(loaded.readings, Y[:, :1], strict=True)
    assert_array_equal(loaded.levels, np.array([[0.5]]), strict=True)
    assert_array_equal(loaded.truth, X[:, :1], strict=True)
    assert (loaded.field, loaded.files, loaded.notices) == ("real", [Path(file)], [])


def test_flags_override_variables():
    np.save("B.npy", 2 * A)
    loaded = load(matrix="B.npy", bits="d.npz:other", threshold="2e0", other=Y)
    assert_array_equal(loaded.matrix, 2 * A)
    assert_array_equal(loaded.readings, Y)
    assert loaded.levels.tolist() == [[2, 2]]
    assert (loaded.field, loaded.files) == (None, [Path("d.npz"), Path("B.npy")])


def test_a_matrix_market_file():
    mmwrite("A.mtx", A)
    assert_allclose(load(A=None, matrix="A.mtx").matrix, A)


@pytest.mark.parametrize("turned", ["A", "y", "tau", "x", "A y tau x"])
def test_turning(turned):
    variables = {"A": A * 1j, "y": Y, "tau": TAU, "x": X}
    loaded = load(**{k: v.T if k in turned.split() else v for k, v in variables.items()})
    found = (loaded.matrix, loaded.readings, loaded.levels, loaded.truth)
    for array, expected in zip(found, variables.values(), strict=True):
        assert_array_equal(array, expected, strict=True)
    assert said(loaded).count("turned") == len(turned.split())


@pytest.mark.parametrize(
    ("tau", "expected"), [(TAU[:, 0], TAU[:, [0, 0]]), (TAU[0], TAU[:1]), (TAU[:1].T, TAU[:1])]
)
def test_a_threshold_per_measurement_or_per_problem(tau, expected):
    assert_array_equal(load(y=Y, tau=tau).levels, expected, strict=True)


def test_dead_readings_need_no_threshold():
    loaded = load(y=[1, NAN, 0, NAN, 1, 0], tau=[1, NAN, 2, 1, 1, 1])
    assert np.isfinite(loaded.levels).all()
    assert "2 of 6 readings are dead" in said(loaded)


def test_an_absent_threshold_points_at_spare_variables():
    loaded = load(tau=None, level=0.5)
    assert loaded.levels is None
    assert "not used: level (a single value)" in said(loaded)


def test_a_threshold_beside_variables_named_by_flags_is_pointed_out():
    np.savez("p.npz", A=A, y=Y, tau=0.5)
    flags = {"threshold": None, "truth": None, "binarise": None}
    loaded = loaded_from(None, matrix="p.npz:A", bits="p.npz:y", **flags)
    assert loaded.levels is None and "not used: tau" in said(loaded)


def test_one_good_column_is_enough():
    assert load(y=np.c_[Y[:, 0], np.ones(6), np.full(6, NAN), np.ones(6)]).readings.shape == (6, 4)


@pytest.mark.parametrize(
    ("text", "expected", "notice"),
    [
        ("0\n1\n1\n0\n1\n0\n", Y[:, 0], ""),
        ("0,1,1,0,1,0,\n", Y[:, 0], ""),
        ("0\n0\n1\n1\n0\n1\n0\n", Y[:, 0], "header"),
        ("0\n-1\n1\n1\n-1\n1\n-1\n", Y[:, 0], "header"),
        ("y\n0\n1\n\n1\n0\n1\n0\n\n", Y[:, 0], "blank rows within the table skipped"),
        ("1\n\n1\n0\n1\n0\n\n", [1, NAN, 1, -1, 1, -1], "line 2"),
        ("1\n0\n1\n0\n1\n\n", [1, -1, 1, -1, 1, NAN], "line 6"),
        ('0\n1.0\n""\n1.0\n-1.0\n1.0\n-1.0\n', [1, NAN, 1, -1, 1, -1], "1 of 6"),
        (",1,1,0,1,\n", [NAN, 1, 1, -1, 1, NAN], "2 of 6"),
        ("0,1\n1,1\n1,0\n0,0\n1,0\n0,1\n", Y, ""),
        ("0,1\n0,1\n1,1\n1,0\n0,0\n1,0\n0,1\n", Y, "header"),
        ("0,1\n,\n1,0\n0,0\n1,0\n0,1\n", [Y[0], [NAN, NAN], *Y[2:]], "2 of 12"),
    ],
)
def test_the_number_of_measurements_settles_doubtful_text(text, expected, notice):
    loaded = load_text(text)
    assert_array_equal(loaded.readings.squeeze(), expected)
    assert notice in said(loaded) if notice else not loaded.notices


@pytest.mark.parametrize("text", ["0\n1\n\n1\n0\n1\n0\n", "\n1\n0\n1\n0\n1\n\n"])
def test_text_that_fits_in_two_ways_is_refused(text):
    with pytest.raises(InputError, match=r"y\.csv can be read in more than one way.*Blank rows"):
        load_text(text)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_every_input_from_pandas(header, index):
    tables = {"matrix": A, "bits": (Y[:, 0] > 0) * 1, "threshold": TAU[:, 0], "truth": X[:, 0]}
    for name, values in tables.items():
        pd.DataFrame(values).to_csv(name, header=header, index=index)
    loaded = loaded_from(None, binarise=None, **{name: name for name in tables})
    assert_array_equal(loaded.matrix, A)
    assert_array_equal(np.c_[loaded.readings, loaded.levels], np.c_[Y[:, 0], TAU[:, 0]])
    assert_array_equal(loaded.truth, X[:, :1])


@pytest.mark.parametrize(("kind", "power"), [("intensities", 1), ("amplitudes", 2)])
@pytest.mark.parametrize(
    ("recorded", "given", "level", "bits"),
    [
        ([1, 2, 3, 4, 5, 6], {"tau": 4}, 4, [-1, -1, -1, -1, 1, 1]),
        ([1, 2, 3, 4, 5, 6], {"threshold": "median"}, 3.5, [-1, -1, -1, 1, 1, 1]),
        ([6, 7, 7, 7, 8, 9], {"tau": None}, 7.5, [-1, -1, -1, -1, 1, 1]),
        ([1, 7, 9, 9, 9, 9], {"tau": None}, 8, [-1, -1, 1, 1, 1, 1]),
        ([NAN, 2, 3, NAN, 5, 6], {"tau": None}, 4, [NAN, -1, -1, NAN, 1, 1]),
    ],
)
def test_binarising(kind, power, recorded, given, level, bits):
    loaded = load(y=recorded, binarise=kind, **given)
    assert_array_equal(loaded.readings[:, 0], bits)
    assert loaded.levels.tolist() == [[level**power]]


def test_readings_that_pile_up_give_the_detector_its_saturation():
    loaded = load(y=TAU.clip(max=1.2), tau=None, linear_detector=1)
    assert "taken as saturated" in said(loaded)
    assert [detector.saturation for detector in loaded.detectors] == [1.2, 1.2]


def test_binarising_survives_bad_columns():
    recorded = np.c_[np.arange(6), np.full(6, NAN), np.full(6, 7), np.arange(-4, 2)]
    loaded = load(y=recorded, tau=None, binarise="intensities")
    assert loaded.levels.tolist() == [[2.5, 0, 7, 0]]
    assert (loaded.readings > 0).sum(axis=0).tolist() == [3, 0, 0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A": None, "B": A}, r"no variable 'A'.*B \(6 × 3\).*--matrix d.npz:NAME"),
        ({"y": Y[:5]}, "A is 6 × 3 and d.npz:y is 5 × 2"),
        ({"y": np.sign(A.T)}, "6 measurements or 3"),
        ({"A": A.T, "y": np.sign(A.T)}, "3 measurements or 6"),
        ({"y": np.ones((6, 2, 2))}, "6 × 2 × 2.*Reshape"),
        ({"A": np.where(A[1, 2] == A, np.inf, A)}, "row 2, column 3 is inf"),
        ({"A": 0 * A}, "all zeros"),
        ({"y": np.ones(6)}, "all the same"),
        ({"y": np.c_[np.ones(6), np.zeros(6)]}, "each column"),
        ({"y": np.full(6, NAN)}, "every reading is dead"),
        ({"y": TAU}, "not a bit.*--binarise intensities or --binarise amplitudes"),
        ({"tau": [1, 2, 3]}, r"one per measurement \(6\)"),
        ({"y": np.tile(Y, 3), "tau": TAU[:, 0]}, "full 6 × 6 matrix"),
        ({"tau": [1, 1, NAN, 1, 1, 1]}, "row 3, column 1 is nan"),
        ({"tau": 1j}, "complex"),
        ({"threshold": "-1"}, "threshold is -1"),
        ({"threshold": "0"}, "every threshold is zero"),
        ({"threshold": "0,5"}, "decimal point"),
        ({"threshold": "mean"}, "not a number, an existing file"),
        ({"threshold": "median"}, "--binarise"),
        ({"x": X}, "truth needs 3 values"),
        ({"x": [1, NAN, 1]}, "x: the entry in row 2"),
        ({"is_complex": 2}, "must be one value"),
        ({"binarise": "amplitude"}, "Did you mean 'amplitudes'"),
        ({"binarise": "amplitudes"}, "bits already"),
        ({"binarise": "amplitudes", "y": TAU * 1j}, "complex"),
        ({"binarise": "amplitudes", "y": TAU * np.inf}, "inf in row 1, column 1 is not a finite"),
        ({"binarise": "amplitudes", "y": TAU}, "all the same.*run from 1"),
        ({"binarise": "intensities", "y": -TAU, "tau": None}, "median is negative"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        load(**given)


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "Give --matrix"), ("A.npy", "no named variables"), ("A.npy:A", "whole file")],
)
def test_misused_data_argument(data, message):
    np.save("A.npy", A)
    with pytest.raises(InputError, match=message):
        loaded_from(data, **FLAGS)


def test_optical_calibration_data(outside_data):
    path = outside_data / "SGMG.mat"
    flags = FLAGS | {"matrix": f"{path}:SG", "bits": f"{path}:MG", "binarise": "amplitudes"}
    loaded, stored = loaded_from(None, **flags), loadmat(path)
    medians = np.median(stored["MG"], axis=0)
    assert_array_equal(loaded.matrix, stored["SG"])
    assert_array_equal(loaded.readings > 0, stored["MG"] > medians)
    assert_allclose(loaded.levels[0], medians**2, rtol=0.01)


@pytest.mark.parametrize("tops", [[1.2, 1.7], [1.7, 1.2]])
def test_each_column_is_read_by_its_own_detector(tops):
    loaded = load(y=TAU, tau=None, linear_saturation=[tops])
    assert_array_equal(loaded.readings, np.minimum(TAU, tops))
    frames = np.round(np.multiply(tops, 10))
    counts = np.linspace(0, frames, 6).round()
    assert_array_equal(load(y=counts, tau=None, photon_frames=[frames]).readings, counts)
    counts[-1] = 17
    with pytest.raises(InputError, match=rf"column {np.argmin(tops) + 1}.* 17 .* from 0 to 12"):
        load(y=counts, tau=None, photon_frames=[frames])
