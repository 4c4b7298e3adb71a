"""The instrument that took a user's readings: its file, the --set flags, and what DATA stores."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.config.document import Node, located, read_document, spelling
from bpr_cli.config.experiment import FREE_PREFIXES, KEYS
from bpr_cli.config.inputs import Inputs
from bpr_cli.config.overrides import apply_override, split_override
from bpr_cli.config.sections import Variant, as_mapping, flat_mapping, read_variant
from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset import Setup
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.options import Options, alternatives, as_vector
from bpr_cli.files.arrays import split_spec
from bpr_cli.files.columns import read_exposures
from bpr_cli.files.frames.stack import FrameLayout
from bpr_cli.files.sources import Sources

SECTIONS = ("sensing", "detector", "frames", "camera")
# DATA's variable with each frame's factor on the levels of a detector that takes no threshold.
FRAME_SCALE = "frame_scale"
# The ends of the names of a variable that only marks a detector's kind, and of one that is text.
KIND, AS_TEXT = "detector", "_utf8"
_STORED_LEDS = "leds.positions", "leds.height"


class InstrumentFile:
    """A flag overrides the file, and the file overrides DATA."""

    def __init__(
        self, source: Path | Mapping | None, overrides: Sequence[str] = (), data: str | None = None
    ) -> None:
        self.files = [source] if isinstance(source, Path) else []
        root = (
            Node({}, "--set", Path.cwd()) if source is None else read_document(source, "instrument")
        )
        if not root.mapping("detector: photon") and source is not None:
            raise root.error(
                "it is empty, or holds only comments. An instrument file needs a sensing or a "
                "detector section, as in 'sensing: {kind: masked-fourier, masks: masks.npy}'."
            )
        self.options: dict[str, str] = {}
        """The --set flags that are not the instrument's."""
        for override in overrides:
            key, value = split_override(override)
            if spelling(key.split(".")[0]) in SECTIONS:
                root = apply_override(root, override)
            else:
                self.options[spelling(key)] = value
        given = as_mapping(root)
        # A config serves as well: its other sections are for simulations.
        self._is_config = "solvers" in given
        for key in given.keys() - {*SECTIONS, *(KEYS if self._is_config else ())}:
            if not key.startswith(FREE_PREFIXES):
                raise given[key].error(f"unknown key. {suggest(key, SECTIONS)}")
        self._sensing, self._detector, self._frames, self._camera = (
            given.get(key) or root.child(key, None) for key in SECTIONS
        )
        self.sources = Sources(data)

    @cached_property
    def sensing(self) -> Variant | None:
        """With what DATA stores in the place of what it leaves out. None if there is a matrix."""
        has_matrix = self.sources.spec("A")
        if self._is_config and has_matrix:
            return None
        nodes = flat_mapping(self._sensing)
        kinds = INSTRUMENTS.loadable() if self.sources.spec("y") and not has_matrix else []
        stored = max(map(self._stored_sensing, kinds), key=len, default={})
        if stored and str(nodes.get("kind", stored["kind"]).value).lower() == stored["kind"].value:
            if nodes.keys() & {"illumination", "leds", "leds.rows", "leds.columns", "leds.rings"}:
                stored = {key: node for key, node in stored.items() if key not in _STORED_LEDS}
            if any(key.startswith("leds") for key in nodes):
                stored.pop("illumination", None)
            nodes = stored | nodes
        for section in (self._frames, self._camera):
            if section.value and not nodes:
                raise section.error("needs a sensing section that describes the instrument.")
        return read_variant(self._sensing, nodes, []) if nodes else None

    @cached_property
    def layout(self) -> FrameLayout:
        example = "frames: {rows: 64, columns: 64}"
        nodes = self._frames.mapping(example) if self._frames.value else {}
        with located(self._frames, nodes):
            return FrameLayout.parse({key: node.text() for key, node in nodes.items()})

    def setup(self, sensing: Variant) -> Setup:
        """That of a stack of frames."""
        inputs = Inputs()
        found = inputs.of(sensing)
        self.sources.notices += inputs.notices
        self.files += [split_spec(spec)[0] for spec in sensing.options.files.values()]
        (detector,) = self.detectors()
        with sensing.located():
            instrument = sensing.options.holding(found and found.values)
            instrument = instrument.for_readings_of(detector.bits_per_reading)
            if instrument.frame_count is None:
                raise InputError(
                    f"this {instrument.name} sensing does not say how the readings were taken. "
                    "Use fourier-ptychography, or masked-fourier with masks: FILE. For a matrix, "
                    "remove the section and give --matrix."
                )
        return Setup(instrument, detector, self._read_camera())

    def detectors(self, m: int | None = None, k: int = 1) -> list[Detector]:
        """One for all k problems of m measurements, or one for each. Frames give no m."""
        nodes = dict(as_mapping(self._detector))
        with located(self._detector, nodes):
            named = nodes.pop("kind", None)
            kind = DETECTORS.find(named.text()) if named else self._stored_kind()
            values = self._values(kind, nodes)
            # A matrix with a column per problem gives each problem its own value.
            own = {key for key, v in values.items() if np.ndim(v) == 2 and v.shape[1] == k > 1}
            each = [{key: values[key][:, j] for key in own} for j in range(k if own else 1)]
            detectors = [kind.parse(values | column) for column in each]
            for detector in detectors:
                detector.require_complete()
                if m:
                    detector.require_size(m)
        return detectors

    def _read_camera(self) -> Camera:
        nodes = dict(self._camera.mapping("camera: {black: 100}") if self._camera.value else {})
        if self._is_config:  # DATA has the exposures that its two factors came to
            is_spelt_out = "dark_exposure" in nodes and bool(self.sources.spec("camera_exposure"))
            for key in ("photons", "stated", *["exposure", "dark_exposure"] * is_spelt_out):
                nodes.pop(key, None)
        # A dark frame is stored as the frames are, so the other keys say how to read it.
        is_frame = "black" in nodes and _names_a_file(nodes["black"], ["auto"])
        with located(self._camera, nodes):
            dark = nodes.pop("black") if is_frame else None
            camera = Camera.parse(self._values(Camera, nodes))
            if dark:
                nodes["black"], layout = dark, self.layout
                with _file_of(dark) as spec:
                    source = self.sources.per_pixel(spec, "black", 1, layout, camera.channel)
                    black = np.atleast_1d(source.settled().values.real.squeeze())
                black = camera.in_channel(black[None])[0] if black.ndim > 1 else black
                camera = camera.model_copy(update={"black": black})
                camera.validate_together()
        return camera

    def _values(self, kind: type[Options], nodes: dict[str, Node]) -> dict[str, Any]:
        """The options given, and then those that DATA stores, whose places join the `nodes`."""
        values = {key: self._value(kind, key, node) for key, node in nodes.items()}
        for key in kind.model_fields.keys() - nodes.keys():
            if source := self.sources.optional(None, stored_name(kind.name, key)):
                nodes[key], values[key] = Node(None, source.label, Path()), source.settled().values
        return values

    def _value(self, kind: type[Options], key: str, node: Node) -> Any:
        """An option that takes several numbers may list them, or name a file that holds them."""
        field = kind.model_fields.get(key)
        others = [other.name for other in DETECTORS.built_in if key in other.model_fields]
        if field is None and issubclass(kind, Detector) and others:
            raise node.error(f"is an option of {others[0]}, not of {kind.name}. Set the kind too.")
        choices = alternatives(field.annotation) if field else []
        if np.ndarray in choices and isinstance(node.value, list):
            return " ".join(str(item.text()) for item in node.items())
        if np.ndarray not in choices or not _names_a_file(node, choices):
            return node.text()
        with _file_of(node) as spec:
            if (kind, key) != (Camera, "exposure"):
                return self.sources.named(spec, key).flat().settled().values
            exposures, notices = read_exposures(spec)
            self.sources.paths.append(split_spec(spec)[0])
            self.sources.notices += notices
            return exposures

    def _stored_sensing(self, kind: type[Instrument]) -> dict[str, Node]:
        nodes, sources = {}, self.sources
        for key in (*kind.model_fields, *_STORED_LEDS):
            name = stored_name(kind.stored_prefix(), key)
            if spec := sources.spec(name) or sources.spec(name + AS_TEXT):
                text = spec
                if key not in kind.file_keys:
                    numbers = sources.named(spec, key).settled().values.ravel()
                    text = " ".join(map(repr, numbers.tolist()))
                    if not sources.spec(name):
                        text = numbers.astype(np.uint8).tobytes().decode(errors="replace")
                nodes[key] = Node(text, spec, Path.cwd(), f"sensing.{key}")
        return nodes and nodes | {"kind": Node(kind.name, str(sources.paths[0]), Path.cwd())}

    def _stored_kind(self) -> type[Detector]:
        kinds = [
            kind
            for kind in DETECTORS.loadable()
            if any(self.sources.spec(stored_name(kind.name, k)) for k in (*kind.model_fields, KIND))
        ]
        if len(kinds) > 1:
            raise InputError(
                f"{self.sources.paths[0]} describes both a {kinds[0].name} and a {kinds[1].name} "
                f"detector. Choose one, as in --set detector={kinds[0].name}."
            )
        return (kinds or DETECTORS.built_in)[0]


def load_instrument(source: str | os.PathLike | Mapping[str, Any]) -> Setup:
    """An instrument for `solve`, from an instrument file or from a dict of the same sections.

    Raises:
        InputError: A `ValueError` whose message gives the key, the cause and the fix.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError("Give load_instrument the path of an instrument file, or a dict.")
    described = InstrumentFile(source if isinstance(source, Mapping) else Path(source))
    if not described.sensing:
        raise InputError(
            f"{described.files[0] if described.files else 'instrument'}: there is no sensing "
            "section. Add one, or give solve the matrix and the detector themselves."
        )
    return described.setup(described.sensing)


def stored_name(prefix: str, key: str) -> str:
    """The variable of a data file that holds an option of a detector or a sensing model."""
    return f"{prefix}_{key}".replace("-", "_").replace(".", "_")


def _names_a_file(node: Node, words: list[Any]) -> bool:
    """Text without letters is numbers with a typing error, which `parse` names."""
    text = node.value
    is_text = isinstance(text, str) and text.lower() not in words and as_vector(text) is None
    return is_text and any(map(str.isalpha, str(text)))


@contextmanager
def _file_of(node: Node) -> Iterator[str]:
    """The file that a value names. Its faults get the value's line."""
    try:
        yield str(node.folder / str(node.value))
    except InputError as error:
        raise node.error(str(error)) from None
