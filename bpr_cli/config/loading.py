"""From the arguments of `bpr solve` to a dataset. Only the reading of files is done here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bpr_cli.config.instrument import FRAME_SCALE, InstrumentFile
from bpr_cli.config.sections import Variant
from bpr_cli.core.dataset import Dataset, Setup
from bpr_cli.core.dataset.conversion import Conversion
from bpr_cli.core.dataset.field_of_view import FieldOfView, tile_side
from bpr_cli.core.dataset.recording import TO_BINARISE, Given, Recording
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.instruments.matrix import GIVEN_MATRIX
from bpr_cli.core.recovery.arguments import as_operator
from bpr_cli.files.dead_pixels import without_dead
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.per_frame import as_region, fit_picture, fit_to_frames, read_region
from bpr_cli.files.shapes import fit_pair, fit_to_readings, fit_truth
from bpr_cli.files.sources import Source, as_threshold


@dataclass(frozen=True)
class Flags:
    """Each overrides its variable in DATA."""

    matrix: str | None = None
    bits: str | None = None
    threshold: str | None = None
    truth: str | None = None
    binarise: str | None = None
    bit_depth: int | None = None
    mask: str | None = None
    invert_mask: bool = False
    crop: str | None = None
    tile: str = "auto"

    @property
    def at_median(self) -> bool:
        return str(self.threshold).lower() == "median"


class Measurements:
    """A dataset that came from files, and any true signals as (n, k)."""

    def __init__(self, described: InstrumentFile, flags: Flags) -> None:
        if flags.at_median and not flags.binarise:
            raise InputError(
                "--threshold median needs recorded values, as bits do not tell their median: "
                f"{TO_BINARISE}, or give the threshold as a number."
            )
        if flags.invert_mask and not flags.mask:
            raise InputError("--invert-mask has no mask to invert. Give --mask FILE too.")
        self.truth: np.ndarray | None = None
        self.has_thresholds = False
        """Given ones, whose unit is settled by neither --binarise nor a gamma."""
        sources = described.sources
        if described.sensing:
            dataset = self._with_frames(described, described.sensing, flags)
        else:
            dataset = self._with_matrix(described, flags)
        notices = list(dict.fromkeys(sources.notices + dataset.notices))
        self.dataset = replace(dataset, field=sources.field(), notices=notices)
        self.files = list(dict.fromkeys(sources.paths))

    def _with_matrix(self, described: InstrumentFile, flags: Flags) -> Dataset:
        tile_side(flags.tile, suited=None)
        if flags.crop is not None:
            raise InputError(
                "--crop cuts a stack of frames, and these readings go with a matrix. Leave it out."
            )
        sources = described.sources
        matrix = sources.required(flags.matrix, "A", "--matrix")
        bits = sources.required(flags.bits, "y", "--bits")
        A, y, is_turned = fit_pair(matrix, bits, bool(flags.binarise))
        (m, n), k = A.shape, y.values.shape[1]
        detectors = described.detectors(m, k)
        mask, tau = _mask_and_threshold(flags, sources.optional, partial(fit_to_readings, m, k))
        widest = max(detectors, key=lambda own: (own.outcomes.size, getattr(own, "saturation", 0)))
        values, notices = without_dead(y, bits.label, mask, widest, bool(flags.binarise))
        sources.notices += notices
        setup, cutting = Setup(GIVEN_MATRIX, widest), (flags.binarise, flags.bit_depth)
        recording = Recording(setup, bits.label, values, tau, *cutting, is_turned=is_turned)
        dataset = Conversion(recording, detectors).dataset(as_operator(A))
        if x := sources.optional(flags.truth, "x"):
            # An x deep in a struct of settings is more often a position than a truth.
            self.truth = fit_truth(x, n, k, is_sure=bool(flags.truth) or x.label.endswith(":x"))
        if setup.detector.takes_threshold and not (tau or flags.at_median or flags.bit_depth):
            sources.point_out_spares()
        self.title, self.has_thresholds = sources.paths[0].name, bool(tau and not flags.binarise)
        return dataset

    def _with_frames(self, described: InstrumentFile, sensing: Variant, flags: Flags) -> Dataset:
        if flags.matrix:
            raise InputError(
                "--matrix: the instrument's sensing stands in for it. Keep one of the two."
            )
        sources, setup, layout = described.sources, described.setup(sensing), described.layout
        if not (spec := flags.bits or sources.spec("y")):
            raise InputError("Give the frames with --bits FILE or --bits FOLDER.")
        detector, camera, count = setup.detector, setup.camera, setup.instrument.frame_count
        assert count
        exposures = getattr(detector, "frames", 1)
        frames = open_frames(spec, count, layout, exposures, camera.channel, camera.bayer)
        sources.paths[:0] = frames.files
        crop = None if flags.crop is None else as_region(flags.crop, frames)
        is_scaled = not (detector.takes_threshold or flags.threshold)

        def find(spec: str | None, name: str) -> Source | None:
            name = FRAME_SCALE if is_scaled and name == "tau" else name
            spec = spec or sources.spec(name)
            return sources.per_pixel(spec, name, count, layout, camera.channel) if spec else None

        fit = partial(fit_to_frames, frames.shape, layout.axis, camera)
        mask, tau = _mask_and_threshold(flags, find, fit)
        cutting = flags.binarise, flags.bit_depth
        recording = Recording(setup, frames.label, np.empty(0), tau, *cutting, is_scaled)
        read = partial(read_region, frames, mask, detector, bool(flags.binarise))
        try:
            dataset = FieldOfView(recording, frames.shape, read, crop).dataset(flags.tile)
        except OptionError:  # the instrument does not suit these frames
            with sensing.located():
                raise
        sources.notices[:0] = frames.notices
        if x := sources.optional(flags.truth, "x"):
            self.truth = fit_picture(x, dataset.picture_shape, frames.shape[1:], crop)
        self.title, is_settled = Path(frames.label).name, flags.binarise or camera.gamma != "auto"
        self.has_thresholds = bool(tau and not (is_scaled or is_settled))
        return dataset


def _mask_and_threshold(
    flags: Flags,
    find: Callable[[str | None, str], Source | None],
    fit: Callable[[Source, str], np.ndarray],
) -> tuple[Given | None, Given | None]:
    mask = threshold = None
    if flags.mask is not None and (bad := find(flags.mask, "mask")):
        mask = Given(bad.label, (fit(bad, "mask value") != 0) ^ flags.invert_mask)
    spec = flags.threshold
    if not flags.at_median and (tau := as_threshold(spec) or find(spec, "tau")):
        threshold = Given(tau.label, fit(tau, "threshold"))
    return mask, threshold
