"""Boards that are described by rings or by a list."""

import numpy as np
import pytest
import yaml

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.errors import InputError
from bpr_cli.runs.task import settings_of
from tests.microscope.instrument import OPTICS

# Rings of 1, 4 and 2 LEDs that are 5 mm apart, turned by 90°.
PLACES = 5e-3 * np.array([[0, 0], [0, 1], [-1, 0], [0, -1], [1, 0], [0, 2], [0, -2]])
SINES = PLACES / np.sqrt((PLACES**2).sum(axis=1, keepdims=True) + 0.1**2)
RINGS = {"rings": [1, 4, 2], "pitch": 5e-3, "height": 0.1, "rotation": 90}


def experiment(folder, *overrides, **sensing):
    config = {
        "signal": {"kind": "image", "size": 96, "patch": "none"},
        "sensing": {"kind": "fourier-ptychography", **OPTICS, **sensing},
        "solvers": ["qfp"],
    }
    (folder / "c.yaml").write_text(yaml.safe_dump(config))
    return load_experiment(folder / "c.yaml", overrides)


def sines(loaded):
    (cell,) = loaded.grid.cells
    return cell.scenario.operator(0).optics.sines


def test_rings_are_one_value_in_a_file_a_flag_and_the_filled_in_config(tmp_path):
    first = experiment(tmp_path, leds=RINGS)
    flagged = experiment(tmp_path, "sensing.leds.rings=[1,4,2]", leds=RINGS | {"rings": 1})
    (tmp_path / "again.yaml").write_text(first.filled_in)
    for loaded in (first, flagged, load_experiment(tmp_path / "again.yaml")):
        np.testing.assert_allclose(sines(loaded), SINES, atol=1e-12)


def test_positions_and_angles_are_read_by_the_names_of_their_columns(tmp_path):
    for name, values, header in (
        ("m.csv", PLACES, ""),
        ("moved.csv", PLACES, ""),
        ("mm.csv", 1e3 * PLACES[:, ::-1], "y_mm,x_mm"),
        ("sines.csv", SINES[:, ::-1], "sin_y,sin_x"),
    ):
        np.savetxt(tmp_path / name, values, delimiter=",", header=header, comments="")
    listed = [
        experiment(tmp_path, leds={"positions": name, "height": 0.1})
        for name in ("m.csv", "moved.csv", "mm.csv")
    ]
    for loaded in (*listed, experiment(tmp_path, illumination="sines.csv")):
        np.testing.assert_allclose(sines(loaded), SINES, atol=1e-12)
    cells = [loaded.grid.cells[0] for loaded in listed]
    assert len({settings_of(cell.scenario, cell.solver) for cell in cells}) == 1


@pytest.mark.parametrize(
    ("leds", "words"),
    [
        (RINGS | {"rings": [8, 12]}, "leds.rings: .* cannot hold 8 LEDs"),
        (RINGS | {"rings": [1, 2.5]}, "leds.rings: .* Count each ring's LEDs"),
        (RINGS | {"rows": 3}, "leds.rows: has no meaning beside rings"),
        (RINGS | {"order": "raster"}, "leds.order: has no meaning beside rings"),
        ({"rings": [1, 4], "height": 0.1}, "leds.pitch: is required"),
        ({"height": 0.1}, "leds.rows: is required.* rings or positions"),
        ({"positions": "mm.csv", "height": 0.1}, "leds.positions: 10 m .* x_mm"),
        ({"positions": "none.csv", "height": 0.1}, "leds.positions: .*none.csv"),
    ],
)
def test_a_board_that_is_described_wrongly_is_refused(tmp_path, leds, words):
    np.savetxt(tmp_path / "mm.csv", 1e3 * PLACES, delimiter=",")
    with pytest.raises(InputError, match=words):
        experiment(tmp_path, leds=leds)
