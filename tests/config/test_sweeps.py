"""Lists, --set, paths, and the config that a run stores."""

import jsonschema
import numpy as np
import pytest
import yaml

from bpr_cli import InputError
from bpr_cli.config.experiment import load_experiment
from bpr_cli.config.inputs import Inputs
from bpr_cli.config.schema import config_schema
from bpr_cli.core.instruments import INSTRUMENTS, Gaussian
from bpr_cli.core.simulation.prediction import Theory
from bpr_cli.core.simulation.signals import Image
from bpr_cli.files.images import read_image
from bpr_cli.runs.plan import Plan
from tests.conftest import ROOT

SHIPPED = sorted((ROOT / "configs").glob("*.yaml"))
WIDE = """\
seed: [1, 2]
signal: {n: [8, 16]}
sensing: {kind: [gaussian, masked-fourier], oversampling: 4}
threshold: [0.3, {kind: quantile, level: [0.2, 0.8]}, {kind: dithered, high: 3}]
solvers: [{name: bpr, momentum: [true, false]}, {name: [ml, twf]}]
"""


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft7Validator.check_schema(schema := config_schema())
    return jsonschema.Draft7Validator(schema)


def test_defaults_are_the_papers(load):
    experiment = load("solvers: bpr")
    (cell,) = experiment.grid.cells
    assert (experiment.trials, experiment.repeats, experiment.trace) == (20, 1, False)
    assert cell.columns == {
        "solver": "bpr",
        "n": 64,
        "m": 1280,
        "oversampling": 20,
        "snr_db": np.inf,
    }
    assert cell.scenario.threshold.name == "equiprobable"


def test_axes_multiply_and_get_their_columns(load):
    grid = load(WIDE).grid
    assert len(grid.cells) == 2 * 2 * 2 * 4 * 4
    assert grid.axes == [
        "seed",
        "n",
        "sensing.kind",
        "threshold",
        "threshold.level",
        "solvers.momentum",
    ]
    assert {cell.columns["threshold"] for cell in grid.cells} == {
        0.3,
        "quantile",
        "dithered (high=3)",
    }
    assert {cell.columns["solver"] for cell in grid.cells} == {"bpr", "ml", "twf"}


@pytest.mark.parametrize("text", [WIDE, *SHIPPED], ids=lambda text: getattr(text, "stem", "wide"))
def test_the_stored_config_plans_the_same_run_and_fits_the_schema(
    load, validator, monkeypatch, text
):
    monkeypatch.setattr(Theory, "predict", lambda *_: ())  # slow, and the settings decide it
    text = text if isinstance(text, str) else text.read_text("utf-8")
    first = load(text)
    assert Plan.of(load(first.filled_in)) == Plan.of(first)
    for document in (text, first.filled_in):
        validator.validate(yaml.safe_load(document))


@pytest.mark.parametrize(
    "text",
    [
        "trials: 3",
        "solvers: [bpt]",
        "solvers: [{name: twf, momentum: true}]",
        "solvers: ml\ntrials: 0",
    ],
)
def test_the_schema_rejects_mistakes(validator, text):
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("overrides", "same_as"),
    [
        (["Trials=5"], "trials: 5"),
        (["noise.snr_db=[5, 1e1]"], "noise: {snr_db: [5, 10]}"),
        (["noise=none", "noise.snr_db=5"], "noise: {snr_db: 5}"),
        (["signal.n=8"], "signal: {kind: sinusoids, n: 8}"),
        (["signal=sphere", "signal.n=8"], "signal: {n: 8}"),
        (["threshold=0.3"], "threshold: 0.3"),
        (["solvers=[twf]"], "solvers: [twf]"),
        (["solvers=twf", "solvers.twf.iterations=7"], "solvers: {name: twf, iterations: 7}"),
        (["solvers.1=twf"], "solvers: [bpr, twf]"),
        (["solvers.0.iterations=7"], "solvers: [{name: bpr, iterations: 7}, {name: ml, label: M}]"),
        (["solvers.M.starts=2"], "solvers: [bpr, {name: ml, label: M, starts: 2}]"),
        (
            ["solvers.iterations=7"],
            "solvers: [{name: bpr, iterations: 7}, {name: ml, label: M, iterations: 7}]",
        ),
    ],
)
def test_an_override_equals_an_edit(load, overrides, same_as):
    base = {"signal": "sinusoids", "solvers": ["bpr", {"name": "ml", "label": "M"}]}
    edited = yaml.safe_dump(base | yaml.safe_load(same_as))
    assert load(yaml.safe_dump(base), *overrides).filled_in == load(edited).filled_in


def test_an_override_reaches_a_group_inside_an_entry_of_a_list(load):
    optics = "kind: fourier-ptychography, wavelength: 5e-7, na: 0.1, pixel: 1e-6"
    leds = "rows: 3, columns: 3, pitch: 4e-3, height: 0.09"
    text = "solvers: fpm\nsignal: {kind: image, size: 64, patch: none}\n"
    text += f"sensing: [{{{optics}, leds: {{{leds}}}}}]"
    assert load(text, "sensing.0.leds.rows=1").grid.cells[0].scenario.sensing.leds.rows == 1


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("trials", "give KEY=VALUE"),
        ("trials=many", "trials: 'many' is not valid"),
        ("trials.x=1", "plain value"),
        ("signal.m=3", "not an option of sphere"),
        ("noise.snr_db=10:30", "no ranges"),
        ("noise.snr_db=[1,", "not valid YAML"),
        ("solvers.ml.starts=1", "no entry 'ml'"),
        ("trials=!!python/name:os.getcwd", "not allowed"),
    ],
)
def test_a_bad_override_is_named(load, override, expected):
    with pytest.raises(InputError) as caught:
        load("solvers: [bpr]\ntrials: 2", override)
    assert f"--set {override}" in str(caught.value)
    assert expected in str(caught.value)


def test_paths_follow_the_config_or_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "configs").mkdir()
    np.save(tmp_path / "configs" / "x #1.npy", np.ones(3))
    np.save(tmp_path / "x #1.npy", np.ones(5))
    config = tmp_path / "configs" / "c.yaml"
    config.write_text("solvers: ml\nsignal: {kind: file, path: 'x #1.npy'}")
    monkeypatch.chdir(tmp_path)
    assert load_experiment(config).grid.cells[0].columns["n"] == 3
    assert load_experiment(config, ["signal.path=x #1.npy"]).grid.cells[0].columns["n"] == 5


def test_an_option_is_a_path_only_if_its_kind_says_so(load, monkeypatch):
    class Tilted(Gaussian):
        name = "tilted"
        phase: float = 0.0

    monkeypatch.setattr(INSTRUMENTS, "built_in", [*INSTRUMENTS.built_in, Tilted])
    cells = load("solvers: ml\nsensing: {kind: tilted, phase: [1, 2]}").grid.cells
    assert [cell.columns["sensing.phase"] for cell in cells] == [1, 2]


def test_a_matrix_file_is_turned_only_when_no_doubt_is_left(load, tmp_path):
    np.save(tmp_path / "wide.npy", np.ones((8, 40)))
    np.save(tmp_path / "holed.npy", np.full((40, 8), np.nan))
    text = "solvers: ml\nsignal: {n: 8}\nsensing: {kind: file, path: wide.npy}"
    experiment = load(text)
    assert experiment.grid.cells[0].columns["oversampling"] == 5
    assert "turned to 40 × 8" in experiment.inputs.notices[0]
    with pytest.raises(InputError, match=r"line 3: sensing.path: .* is 8 × 40"):
        load(text, "signal.n=9")
    with pytest.raises(InputError, match="row 1, column 1 is empty or not finite"):
        load(text.replace("wide", "holed"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("detector: photon\nthreshold: 0.5", "line 3: threshold: a photon detector has no thr"),
        ("detector: [comparator, quantiser]\nthreshold: dithered", "quantiser detector has no thr"),
        ("detector: photon\nnoise: {snr_db: 20}", "noise.snr_db: a photon detector has a random"),
        ("detector: photon", "bpr cannot solve .* can: phaselift, twf, altmin, ml, bayes, auto"),
        ("detector: {kind: quantiser, edges: [0.1, 0.5]}", "edges: a list is a sweep"),
        ("detector: {kind: quantiser, edges: 0.5 0.1}", "they must rise"),
        ("sensing: {bit_budget: 24, oversampling: 3}", "bit_budget: sets the oversampling"),
    ],
)
def test_what_a_detector_cannot_use_is_refused(tmp_path, text, expected):
    (tmp_path / "c.yaml").write_text(f"solvers: [bpr]\n{text}")
    with pytest.raises(InputError, match=expected):
        load_experiment(tmp_path / "c.yaml")


def test_a_bit_budget_trades_measurements_for_depth(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(
        "solvers: [bpr]\nsensing: {bit_budget: 24}\n"
        "detector: [{kind: quantiser, bits: [1, 3]}, {kind: quantiser, edges: 0.1 0.45 1.32}]"
    )
    path.write_text(load_experiment(path).filled_in)
    assert [cell.columns["m"] for cell in load_experiment(path).grid.cells] == [1536, 512, 768]


def test_the_rounding_of_a_resize_does_not_reach_the_picture():
    grey = read_image("camera", 165)[0]
    assert np.isclose(grey * 2**16 % 1, 0.5, rtol=0).any()
    low, high = (Inputs()._picture(Image(), grey + error) for error in (-1e-13, 1e-13))
    np.testing.assert_array_equal(low, high)
