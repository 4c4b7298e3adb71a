"""The instrument that took a user's readings: its file, the --set flags, and what DATA stores."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.config.document import Node, located, read_document, spelling
from bpr_cli.config.experiment import FREE_PREFIXES, KEYS
from bpr_cli.config.inputs import Inputs
from bpr_cli.config.overrides import apply_override, split_override
from bpr_cli.config.sections import PATH_KEYS, Variant, as_mapping, flat_mapping, read_variant
from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset import Setup
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.options import Options, alternatives, as_vector
from bpr_cli.files.arrays import read_array, split_spec
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.frames.stack import FrameLayout
from bpr_cli.files.per_frame import is_pictures
from bpr_cli.files.shapes import Source
from bpr_cli.files.sources import Sources
from bpr_cli.files.variables import prefer_complete, settle, widen

SECTIONS = ("sensing", "detector", "frames", "camera")
# DATA's variable with each frame's factor on the levels of a detector that takes no threshold.
FRAME_SCALE = "frame_scale"
# The ends of the names of a variable that only marks a detector's kind, and of one that is text.
KIND, AS_TEXT = "detector", "_utf8"
_STORED_LEDS = "leds.positions", "leds.height"


class InstrumentFile:
    """A flag overrides the file, and the file overrides DATA."""

    def __init__(self, source: Path | Mapping[str, Any] | None, overrides: Sequence[str]) -> None:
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
        is_config = "solvers" in given
        for key in given.keys() - {*SECTIONS, *(KEYS if is_config else ())}:
            if not key.startswith(FREE_PREFIXES):
                raise given[key].error(f"unknown key. {suggest(key, SECTIONS)}")
        self._sensing, self._detector, self._frames, self._camera = (
            given.get(key) or root.child(key, None) for key in SECTIONS
        )
        self._is_config = is_config
        self._variant: Variant | None = None

    def takes_frames(self, sources: Sources) -> bool:
        """Whether the readings are a stack of frames, with no matrix."""
        if self._is_config and sources.has("A"):
            return False
        sensing = self._described(sources)
        for section in (self._frames, self._camera):
            if section.value and not sensing:
                raise section.error("needs a sensing section that describes the instrument.")
        return bool(sensing)

    def _described(self, sources: Sources) -> Variant | None:
        """The sensing section, with what DATA stores in the place of what it leaves out."""
        nodes = flat_mapping(self._sensing)
        kinds = INSTRUMENTS.loadable() if sources.has("y") and not sources.has("A") else []
        stored = max((_stored_sensing(kind, sources) for kind in kinds), key=len, default={})
        if stored and str(nodes.get("kind", stored["kind"]).value).lower() == stored["kind"].value:
            if nodes.keys() & {"illumination", "leds", "leds.rows", "leds.columns", "leds.rings"}:
                stored = {key: node for key, node in stored.items() if key not in _STORED_LEDS}
            if any(key.startswith("leds") for key in nodes):
                stored.pop("illumination", None)
            nodes = stored | nodes
        self._variant = read_variant(self._sensing, nodes, []) if nodes else None
        return self._variant

    def located(self) -> Any:
        """Gives the instrument's complaints their line."""
        assert self._variant
        return self._variant.located()

    def setup(self, sources: Sources) -> Setup:
        """That of a stack of frames, once `takes_frames` has said so."""
        sensing, inputs = self._variant, Inputs()
        assert sensing
        found = inputs.of(sensing)
        sources.notices += inputs.notices
        self.files += [split_spec(spec)[0] for spec in sensing.options.files.values()]
        # The detector's levels may have any shape that fits the stack.
        (detector,) = self.detectors(sources, None, 1)
        with sensing.located():
            instrument = sensing.options.holding(found and found.values)
            instrument = instrument.for_readings_of(detector.bits_per_reading)
            if instrument.frame_count is None:
                raise InputError(
                    f"this {instrument.name} sensing does not say how the readings were taken. "
                    "Use fourier-ptychography, or masked-fourier with masks: FILE. For a matrix, "
                    "remove the section and give --matrix."
                )
        return Setup(instrument, detector, self._read_camera(sources))

    def _read_camera(self, sources: Sources) -> Camera:
        nodes = self._camera.mapping("camera: {black: 100}") if self._camera.value else {}
        stored = {
            key: _array(source, sources)
            for key in Camera.model_fields
            if (source := sources.optional(None, stored_name("camera", key)))
        }
        if self._is_config:  # DATA has the exposures that its two factors came to
            is_spelt_out = "dark_exposure" in nodes and "exposure" in stored
            simulated = "photons", "stated", *["exposure", "dark_exposure"] * is_spelt_out
            nodes = {key: node for key, node in nodes.items() if key not in simulated}
        is_frame = "black" in nodes and _names_a_file(nodes["black"], ["auto"])
        plain = nodes.keys() - ({"black"} if is_frame else set())
        with located(self._camera, nodes):
            given = {key: _value(Camera, key, nodes[key], sources) for key in plain}
            camera = Camera.parse(stored | given)
            if is_frame:
                camera = camera.model_copy(update={"black": self._dark(nodes["black"], camera)})
                camera.validate_together()
        return camera

    def _dark(self, node: Node, camera: Camera) -> np.ndarray:
        """A dark frame is stored as the frames are, or is a table."""
        spec, layout = str(node.folder / str(node.text())), self.frame_layout()
        self.files.append(split_spec(spec)[0])
        try:
            if is_pictures(spec):
                layout = FrameLayout(polarity=layout.polarity)
                colour = camera.channel, camera.bayer
                return widen(open_frames(spec, 1, layout, 1, *colour, may_be_grey=True).read())
            values = read_array(spec, "black")[0].real
        except InputError as error:
            raise node.error(str(error)) from None
        return camera.in_channel(values[None])[0] if min(values.shape, default=1) > 1 else values

    def frame_layout(self) -> FrameLayout:
        nodes = (
            self._frames.mapping("frames: {rows: 64, columns: 64}") if self._frames.value else {}
        )
        with located(self._frames, nodes):
            return FrameLayout.parse({key: node.text() for key, node in nodes.items()})

    def detectors(self, sources: Sources, m: int | None, k: int) -> list[Detector]:
        """The detector of each of k problems of m measurements."""
        nodes = dict(as_mapping(self._detector))
        with located(self._detector, nodes):
            kind = DETECTORS.find(nodes.pop("kind").text()) if "kind" in nodes else None
        kind = kind or _stored_kind(sources)
        values = {key: _value(kind, key, node, sources) for key, node in nodes.items()}
        for key in kind.model_fields.keys() - nodes.keys():
            if source := sources.optional(None, stored_name(kind.name, key)):
                nodes[key], values[key] = (
                    Node(None, source.label, Path.cwd()),
                    _array(source, sources),
                )

        # A matrix with a column per problem gives each problem its own value.
        own = {key for key, v in values.items() if np.ndim(v) == 2 and v.shape[1] == k > 1}
        detectors = []
        with located(self._detector, nodes):
            for j in range(k if own else 1):
                detectors.append(kind.parse(values | {key: values[key][:, j] for key in own}))
                detectors[-1].require_complete()
                if m:
                    detectors[-1].require_size(m)
        return detectors if own else detectors * k


def load_instrument(source: str | os.PathLike | Mapping[str, Any]) -> Setup:
    """An instrument for `solve`, from an instrument file or from a dict of the same sections.

    Raises:
        InputError: A `ValueError` whose message gives the key, the cause and the fix.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError("Give load_instrument the path of an instrument file, or a dict.")
    described = InstrumentFile(source if isinstance(source, Mapping) else Path(source), [])
    if not described.takes_frames(sources := Sources(None)):
        raise InputError(
            f"{described.files[0] if described.files else 'instrument'}: there is no sensing "
            "section. Add one, or give solve the matrix and the detector themselves."
        )
    return described.setup(sources)


def stored_name(prefix: str, key: str) -> str:
    """The variable of a data file that holds an option of a detector or a sensing model."""
    return f"{prefix}_{key}".replace("-", "_").replace(".", "_")


def _stored_sensing(kind: type[Instrument], sources: Sources) -> dict[str, Node]:
    nodes = {}
    for key in (*kind.model_fields, *_STORED_LEDS):
        name = stored_name(kind.stored_prefix(), key)
        if spec := sources.spec(name) or sources.spec(name + AS_TEXT):
            text = spec
            if key not in (*PATH_KEYS, *kind.file_keys):
                numbers = _array(sources.required(spec, key, "--set"), sources).ravel()
                text = " ".join(map(repr, numbers.tolist()))
                if not sources.has(name):
                    text = numbers.astype(np.uint8).tobytes().decode(errors="replace")
            nodes[key] = Node(text, spec, Path.cwd(), f"sensing.{key}")
    return nodes and nodes | {"kind": Node(kind.name, str(sources.paths[0]), Path.cwd())}


def _stored_kind(sources: Sources) -> type[Detector]:
    kinds = [
        kind
        for kind in DETECTORS.loadable()
        if any(sources.has(stored_name(kind.name, key)) for key in (*kind.model_fields, KIND))
    ]
    if len(kinds) > 1:
        raise InputError(
            f"{sources.paths[0]} describes both a {kinds[0].name} and a {kinds[1].name} detector. "
            f"Choose one, as in --set detector={kinds[0].name}."
        )
    return (kinds or DETECTORS.built_in)[0]


def _value(kind: type[Options], key: str, node: Node, sources: Sources) -> Any:
    """An option that takes several numbers may list them, or name a file that holds them."""
    field = kind.model_fields.get(key)
    if field is None and issubclass(kind, Detector):
        others = [other.name for other in DETECTORS.built_in if key in other.model_fields]
        if others:
            raise node.error(f"is an option of {others[0]}, not of {kind.name}. Set the kind too.")
    choices = alternatives(field.annotation) if field else []
    if np.ndarray not in choices:
        return node.text()
    if isinstance(node.value, list):
        return " ".join(str(item.text()) for item in node.items())
    if not _names_a_file(node, choices):
        return node.text()
    spec = str(node.folder / str(node.text()))
    try:
        if kind is Camera and key == "exposure":
            return sources.exposures(spec)
        return _array(sources.required(spec, key, "--set"), sources)
    except InputError as error:
        raise node.error(str(error)) from None


def _names_a_file(node: Node, words: list[Any]) -> bool:
    """Text without letters is numbers with a typing error, which `parse` names."""
    text = node.value
    is_text = isinstance(text, str) and text.lower() not in words and as_vector(text) is None
    return is_text and any(map(str.isalpha, str(text)))


def _array(source: Source, sources: Sources) -> np.ndarray:
    reading = settle(source.label, prefer_complete(source.readings))
    sources.notices += [notice for notice in reading.notices if notice not in sources.notices]
    return reading.values
