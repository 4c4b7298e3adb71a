"""From the arguments of `bpr solve` to a dataset. Only the reading of files is done here."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bpr_cli.config.instrument import FRAME_SCALE, InstrumentFile
from bpr_cli.core.dataset import Dataset, Given, Recording, Setup
from bpr_cli.core.dataset.field_of_view import FieldOfView, cut, refuse_tiles
from bpr_cli.core.dataset.validation import TO_BINARISE, validated
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.errors import InputError, OptionError, show_shape
from bpr_cli.core.instruments.matrix import GIVEN_MATRIX
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.core.recovery.arguments import as_operator
from bpr_cli.files.dead_pixels import masked, without_markers
from bpr_cli.files.frames.reading import Frames, open_frames
from bpr_cli.files.measurements import Measurements, read_pair, read_signals
from bpr_cli.files.per_frame import PerFrame, read_truth
from bpr_cli.files.shapes import fit_to_readings
from bpr_cli.files.sources import Sources
from bpr_cli.files.variables import Reading, widen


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


def load_measurements(described: InstrumentFile, data: str | None, flags: Flags) -> Measurements:
    if flags.at_median and not flags.binarise:
        raise InputError(
            "--threshold median needs recorded values, as bits do not tell their median: "
            f"{TO_BINARISE}, or give the threshold as a number."
        )
    if flags.invert_mask and not flags.mask:
        raise InputError("--invert-mask has no mask to invert. Give --mask FILE too.")
    sources = Sources(data)
    load = _with_frames if described.takes_frames(sources) else _with_matrix
    return load(described, sources, flags)


def _with_matrix(described: InstrumentFile, sources: Sources, flags: Flags) -> Measurements:
    refuse_tiles(flags.tile)
    if flags.crop is not None:
        raise InputError(
            "--crop cuts a stack of frames, and these readings go with a matrix. Leave it out."
        )
    a_source = sources.required(flags.matrix, "A", "--matrix")
    y_source = sources.required(flags.bits, "y", "--bits")
    tau_source = None if flags.at_median else sources.threshold(flags.threshold)
    a, y, values = read_pair(a_source, y_source, flags.binarise)
    (m, n), k, notices = a.values.shape, y.values.shape[1], sources.notices
    notices += [*a.notices, *y.notices]
    detectors = described.detectors(sources, m, k)

    if flags.mask is not None:
        source = sources.required(flags.mask, "mask", "--mask")
        bad = fit_to_readings(source, m, k, "mask value")
        notices += bad.notices
        y = masked(y, source.label, (bad.values != 0) ^ flags.invert_mask, notices)
    y = without_markers(values.label, y, detectors[0], flags.binarise, notices)
    threshold = None
    if tau_source:
        tau = fit_to_readings(tau_source, m, k, "threshold")
        threshold = Given(tau_source.label, tau.values)
        notices += tau.notices
    values = values._replace(values=y.values)
    recording = Recording(values, threshold, flags.binarise, flags.bit_depth)
    setup = Setup(GIVEN_MATRIX, detectors[0])
    dataset = validated(setup, as_operator(a.values), recording, detectors)
    truth, dataset = read_signals(sources, flags.truth, n, k), _finished(dataset, sources)
    if not (threshold or flags.at_median or flags.bit_depth) and setup.detector.takes_threshold:
        dataset.notices.extend(sources.unused_notices())
    has_thresholds = bool(threshold and not flags.binarise)
    return Measurements(dataset, truth, sources.paths[0].name, sources.paths, has_thresholds)


def _with_frames(described: InstrumentFile, sources: Sources, flags: Flags) -> Measurements:
    if flags.matrix:
        raise InputError(
            "--matrix: the instrument's sensing stands in for it. Keep one of the two."
        )
    setup, layout, notices = described.setup(sources), described.frame_layout(), sources.notices
    if not (spec := flags.bits or sources.spec("y")):
        raise InputError("Give the frames with --bits FILE or --bits FOLDER.")
    detector, count = setup.detector, setup.instrument.frame_count
    assert count
    colour = setup.camera.channel, setup.camera.bayer
    frames = open_frames(spec, count, layout, getattr(detector, "frames", 1), *colour)
    crop = _as_region(flags.crop, frames) if flags.crop is not None else None
    given = PerFrame(sources, frames.shape, layout, notices, setup.camera)
    mask = Given(*given.read(flags.mask, "mask", "mask value")) if flags.mask else None
    mask = mask and mask._replace(values=(mask.values != 0) ^ flags.invert_mask)
    threshold = scale = None
    name = "tau" if detector.takes_threshold else FRAME_SCALE
    if not flags.at_median and (spec := flags.threshold or sources.spec(name)):
        levels = Given(*given.read(spec, name, "threshold"))
        threshold, scale = (levels, None) if flags.threshold or name == "tau" else (None, levels)
    unread = Given(frames.label, np.empty(0))
    recording = Recording(unread, threshold, flags.binarise, flags.bit_depth, scale)
    read = partial(_read_region, frames, mask, detector, flags.binarise)
    try:
        dataset = FieldOfView(setup, frames.shape, read, recording, crop).dataset(flags.tile)
    except OptionError:  # the instrument does not suit these frames
        with described.located():
            raise
    notices[:0] = frames.notices
    truth = read_truth(given, flags.truth, dataset.picture_shape, crop)
    files = list(dict.fromkeys([*frames.files, *given.files, *sources.paths]))
    has_thresholds = bool(threshold and not flags.binarise and "gamma" in setup.camera.unstated)
    dataset = _finished(dataset, sources)
    return Measurements(dataset, truth, Path(frames.label).name, files, has_thresholds)


def _read_region(
    frames: Frames,
    mask: Given | None,
    detector: Detector,
    binarise: str | None,
    region: Region,
    label: str,
) -> tuple[np.ndarray, list[str]]:
    stored, notices = frames.read(*region), list[str]()
    y = Reading(widen(stored), stored=stored.dtype)
    if mask:
        y = masked(y, mask.label, cut(mask.values, region), notices)
    return without_markers(label, y, detector, binarise, notices).values, notices


def _as_region(crop: str, frames: Frames) -> Region:
    """As Python's slices count, but one that reaches outside the frame is refused."""
    span = r"(-?[0-9]{1,9})?:(-?[0-9]{1,9})?"
    if not (found := re.fullmatch(f"{span},{span}", "".join(crop.split()).strip("[]"))):
        raise InputError(f"--crop {crop}: give ROW0:ROW1,COLUMN0:COLUMN1, as in 400:592,448:640.")
    ends, spans = [end and int(end) for end in found.groups()], []
    for name, side, pair in zip(
        ("rows", "columns"), frames.shape[1:], (ends[:2], ends[2:]), strict=True
    ):
        start, stop, _ = slice(*pair).indices(side)
        is_outside = any(abs(end or 0) > side for end in pair)
        if is_outside or start >= stop:
            fault = "reach outside" if is_outside else "hold nothing of"
            raise InputError(
                f"--crop {crop}: the {name} {fault} the frames of {frames.label}, which are "
                f"{show_shape(frames.shape[1:])}. Give a start and a larger end from 0 to {side}."
            )
        spans.append(slice(start, stop))
    return spans[0], spans[1]


def _finished(dataset: Dataset, sources: Sources) -> Dataset:
    field = sources.field()
    return replace(dataset, field=field, notices=[*sources.notices, *dataset.notices])
