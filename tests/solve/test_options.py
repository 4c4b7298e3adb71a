"""No option is accepted and ignored: each changes the result, or is refused with the reason."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest

from bpr_cli import InputError, load_instrument, solve
from bpr_cli.core.camera import Camera
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.recovery.settings import Settings
from bpr_cli.core.solvers import SOLVERS
from tests.microscope.instrument import intensities, microscope, specimen
from tests.solve.masks import PICTURE, light, phase_masks

RNG = np.random.default_rng(0)
A, MASKS = (
    RNG.standard_normal((240, 6)) * np.exp(6j * RNG.random((240, 6))),
    phase_masks(16, (3, 4)),
)
LEDS = {"rows": 3, "columns": 3, "pitch": 7.5e-3, "height": 90e-3}
LIGHT = {
    "matrix": np.abs(A @ np.arange(6)) ** 2,
    "masked-fourier": light(MASKS, PICTURE[:3, :4]),
    "fourier-ptychography": intensities(
        microscope(LEDS, (12, 12), defocus=5e-5), specimen(side=36)
    ),
}
SCOPE = {"wavelength": 630e-9, "na": 0.1, "pixel": 1.8e-6, "leds": LEDS}
DETECTOR = {
    "comparator": {},
    "quantiser": {"edges": [0.5, 1, 2]},
    "photon": {"gain": 1, "frames": 8},
}
OTHER_VALUE = {
    "options": {
        **{"field": "real", "shape": (2, 5), "order": "columns", "noise_std": 0.3, "check": False},
        **{"holdout": 0.3, "seed": 1, "invert": True, "iterations": 2, "prior": "tv"},
        **{"soften": False, "bit_depth": 2, "tile": 9},
    },
    "camera": {
        **{"black": 0.01, "exposure": 2, "gamma": 1.5, "saturation": 0.9},
        **{"channel": "red", "bayer": "rggb"},
    },
    "detector": {
        **{"flip": 0.2, "bits": 3, "levels": "lloyd-max", "edges": [0.4, 1, 3], "gain": 2},
        **{"dark": 0.3, "frames": 9, "saturation": 1.0},
    },
    "sensing": {
        **{"oversampling": 8, "bit_budget": 8, "masks": "phase", "centred": True},
        **{"wavelength": 600e-9, "na": 0.11, "pixel": 1.7e-6, "defocus": 2e-5, "upsampling": 4},
        **{"leds": LEDS | {"rotation": 5}, "illumination": "no.csv", "simulation": "photographed"},
    },
}


def cases():
    for kind, detector in product(LIGHT, DETECTORS.built_in):
        solver = SOLVERS.find("fpm" if kind == "fourier-ptychography" else "auto")
        # These two act only on a fit in doubt or a wrong instrument, where their own tests are.
        options = {*Settings.model_fields, *solver.model_fields, "bit_depth", "tile"}
        options -= {"starts", "refine"}
        keys = {"options": options, "detector": detector.model_fields}
        if kind != "matrix":
            keys["camera"] = Camera.model_fields
        if kind != "matrix" and detector.takes_threshold:
            keys["sensing"] = INSTRUMENTS.find(kind).model_fields
        for section, names in keys.items():
            yield from ((kind, detector.name, section, key) for key in sorted(names))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    np.save(masks := tmp_path_factory.mktemp("options") / "masks.npy", MASKS)

    @cache
    def result(kind, detector, check, section=None, key=None):
        given = {
            name: {key: values[key]} if name == section else {}
            for name, values in OTHER_VALUE.items()
        }
        seen = LIGHT[kind] / np.median(LIGHT[kind])
        law = DETECTORS.find(detector)(**DETECTOR.get(detector, {}))
        rng = np.random.default_rng(0)
        y = law.draw(seen * (1 + 0.1 * rng.standard_normal(seen.shape)), 1.0, rng)
        own, options = DETECTOR.get(detector, {}) | given["detector"], given["options"]
        options = {"check": check} | options
        if kind == "matrix":
            described, options = A, options | {"detector": DETECTORS.find(detector)(**own)}
        else:
            sensing = {"masks": masks} if kind == "masked-fourier" else SCOPE
            sections = {"sensing": {"kind": kind} | sensing | given["sensing"]}
            sections |= {"detector": {"kind": detector} | own, "camera": given["camera"]}
            described = load_instrument(sections)
        if kind == "fourier-ptychography":
            options = {"refine": False, "iterations": 6} | options
        found = solve(described, y, 1.1 if law.takes_threshold else None, **options)
        return found.x.tobytes(), found.holdout_accuracy, found.notices

    return result


@pytest.mark.parametrize(("kind", "detector", "section", "key"), list(cases()))
def test_an_option_changes_the_result_or_is_refused(solved, kind, detector, section, key):
    check = key in ("check", "holdout", "seed")  # the others must show without the checks
    try:
        changed = solved(kind, detector, check, section, key)
    except InputError as error:
        words = {
            "oversampling": "8 frames",
            "bit_budget": "frames|budget",
            "bit_depth": "bit-depth",
        }
        assert re.search(words.get(key, key), str(error))
    else:
        assert changed != solved(kind, detector, check)
