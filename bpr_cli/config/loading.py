"""From the arguments of `bpr solve` to a dataset. Only the reading of files is done here."""

from dataclasses import dataclass, replace
from pathlib import Path

from bpr_cli.config.instrument import FRAME_SCALE, InstrumentFile
from bpr_cli.core.dataset import Dataset, Given, Recording, Setup
from bpr_cli.core.dataset.validation import TO_BINARISE, validated
from bpr_cli.core.errors import InputError
from bpr_cli.core.instruments.matrix import GIVEN_MATRIX
from bpr_cli.core.recovery.arguments import as_operator
from bpr_cli.files.dead_readings import masked, without_markers
from bpr_cli.files.frames.reading import open_frames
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

    @property
    def at_median(self) -> bool:
        return str(self.threshold).lower() == "median"


def load_measurements(described: InstrumentFile, data: str | None, flags: Flags) -> Measurements:
    if flags.at_median and not flags.binarise:
        raise InputError(
            "--threshold median needs recorded values, as bits do not tell their median: "
            f"{TO_BINARISE}, or give the threshold as a number."
        )
    sources = Sources(data)
    load = _with_frames if described.takes_frames(sources) else _with_matrix
    return load(described, sources, flags)


def _with_matrix(described: InstrumentFile, sources: Sources, flags: Flags) -> Measurements:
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
        y = masked(y, source.label, bad.values, notices)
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
    return Measurements(dataset, truth, sources.paths[0].name, sources.paths)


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
    stored = frames.read()
    notices += frames.notices
    with described.located():
        operator = setup.instrument.for_frames(frames.shape[1:])
    given = PerFrame(sources, frames.shape, layout, notices)

    y = Reading(widen(stored), stored=stored.dtype)
    if flags.mask:
        y = masked(y, *given.read(flags.mask, "mask", "mask value"), notices)
    y = without_markers(frames.label, y, detector, flags.binarise, notices)
    threshold = scale = None
    name = "tau" if detector.takes_threshold else FRAME_SCALE
    if not flags.at_median and (spec := flags.threshold or sources.spec(name)):
        levels = Given(*given.read(spec, name, "threshold"))
        threshold, scale = (levels, None) if flags.threshold or name == "tau" else (None, levels)
    values = Given(frames.label, y.values)
    recording = Recording(values, threshold, flags.binarise, flags.bit_depth, scale)
    dataset = validated(setup, operator, recording)
    truth = read_truth(given, flags.truth, operator.signal_shape)
    files = list(dict.fromkeys([*frames.files, *given.files, *sources.paths]))
    return Measurements(_finished(dataset, sources), truth, Path(frames.label).name, files)


def _finished(dataset: Dataset, sources: Sources) -> Dataset:
    field = sources.field()
    return replace(dataset, field=field, notices=[*sources.notices, *dataset.notices])
