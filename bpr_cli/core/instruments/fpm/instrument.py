"""The microscope as a user describes it, and as an `Instrument`."""

from collections.abc import Callable, Mapping
from math import isqrt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.faults import Stuck
from bpr_cli.core.errors import OptionError
from bpr_cli.core.findings import Examination
from bpr_cli.core.instruments.base import Instrument, Sheet
from bpr_cli.core.instruments.fpm.bright_field import CLEAR, find_focus, shading_of
from bpr_cli.core.instruments.fpm.checks import examine
from bpr_cli.core.instruments.fpm.leds import Finite, Leds, as_pairs, not_metres
from bpr_cli.core.instruments.fpm.operator import FourierPtychography
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.photograph import detail_db, photograph, surround
from bpr_cli.core.instruments.fpm.stack import HELD_SHARE, held_tiles, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import find_stuck
from bpr_cli.core.numerics.mosaic import Region, even_side
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.options import Auto, Positive
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField, locate, with_positive_mean

# A solve takes some 100 bytes per reading, and 200 per pixel of the object.
MAX_READINGS, MAX_PIXELS = 2**26, 2**25
# In metres. Beyond these a length was surely typed in another unit.
WAVELENGTHS, MOST_PIXEL = (1e-12, 2e-5), 1e-4
# No frame shows anything if defocus spreads a point over more pixels than this.
MOST_SPREAD = 100
# Nor if the pupil's diameter is fewer frequencies than this.
LEAST_PUPIL_BINS = 3
# Smaller tiles spend more of their time on overlaps and margins, and larger ones more memory.
TILE_SIDE, TILE_READINGS = 192, 2**24


class FourierPtychographicMicroscope(Instrument):
    """A Fourier ptychographic microscope: a frame for each LED, and an image for a signal."""

    name = "fourier-ptychography"
    file_keys = ("illumination", "leds.positions")
    inert = ("simulation",)
    takes_patches = False
    frames_are_alike = False
    holdout = HELD_SHARE

    wavelength: Positive
    """In metres, as all lengths are."""
    na: Annotated[float, Field(gt=0, lt=1)]
    """The objective's numerical aperture."""
    pixel: Positive
    """A frame's pixel, at the sample."""
    defocus: Finite = 0.0
    """The sample's distance from the plane of focus."""
    upsampling: Annotated[int, Field(ge=1, le=64)] | Auto = "auto"
    """The object's pixels per pixel of a frame, along a side. auto is the least that will do."""
    leds: Leds | None = None
    """height, and a grid (rows, columns, pitch, order), rings (rings, pitch) or a file of
    positions; offset_x, offset_y, rotation."""
    illumination: str | None = None
    """In place of leds, a file with a row per frame: sin θx and sin θy."""
    simulation: Literal["periodic", "photographed"] = "periodic"
    """photographed lights a slide that goes on beyond the field, with a spherical wave from each
    LED. periodic is the operator itself. `bpr solve` has no use for it."""

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """The array's options may be nested, or have keys such as `leds.rows`."""
        own = {key: value for key, value in values.items() if not key.startswith("leds.")}
        leds = own.get("leds") or {}
        if not isinstance(leds, Mapping):
            raise OptionError("leds", "takes keys, as in {rows: 15, columns: 15, pitch: 4e-3, …}.")
        dotted = {key.removeprefix("leds."): values[key] for key in values if key not in own}
        try:
            own["leds"] = Leds.parse({**leds, **dotted}) if leds or dotted else None
        except OptionError as error:
            raise OptionError(f"leds.{error.key}", error.reason) from None
        return super().parse(own)

    def validate_together(self) -> None:
        if (self.leds is None) == (self.illumination is None):
            cause = "is required" if self.leds is None else "and illumination are both given"
            raise OptionError("leds", f"{cause}. Give the array, or else an illumination file.")
        if not WAVELENGTHS[0] <= self.wavelength <= WAVELENGTHS[1]:
            raise not_metres("wavelength", self.wavelength, "630e-9 for 630 nm")
        coarsest = self.wavelength / (2 * self.na)
        if self.pixel > max(MOST_PIXEL, coarsest) or self.pixel < coarsest / 200:
            raise not_metres("pixel", self.pixel, "1.845e-6 for 1.845 µm")
        if self.pixel > coarsest:
            raise OptionError(
                "pixel",
                f"{self.pixel:g} m is too coarse for an NA of {self.na:g}, which needs at most "
                f"wavelength / (2·NA) = {coarsest:.3g} m. Give the pixel at the sample: the "
                "camera's, divided by the magnification. Check the NA and the wavelength too.",
            )
        if abs(self.defocus) * self.na > MOST_SPREAD * self.pixel:
            raise not_metres("defocus", self.defocus, "-55e-6 for -55 µm")

    @property
    def files(self) -> dict[str, str]:
        positions = self.leds and self.leds.positions
        named = {"illumination": self.illumination, "leds.positions": positions}
        return {key: path for key, path in named.items() if isinstance(path, str)}

    def optics(self) -> Optics:
        if self.leds:
            sines, height = self.leds.sines(self.data), self.leds.height
        else:
            file, height = self.illumination, None
            sines = as_pairs("illumination", file, self.data, "sin θx and sin θy")
            if (wrong := ~(np.hypot(*sines.T) < 1)).any():
                raise OptionError(
                    "illumination",
                    f"the pair {locate(wrong)} of {file} is not the sines of an angle. "
                    "Give sin θx and sin θy, not degrees or the LEDs' places.",
                )
        optics = Optics(self.wavelength, self.na, self.pixel, sines, self.defocus, height=height)
        if optics.is_dark.all():
            raise OptionError(
                "leds" if self.leds else "illumination",
                "no LED lies within the NA, so no frame is bright field. Check the NA, and that "
                "all lengths are in metres.",
            )
        if self.upsampling != "auto" and self.upsampling < optics.least_upsampling:
            raise OptionError(
                "upsampling",
                f"{self.upsampling} is too small to hold the spectrum that the outer LEDs reach. "
                f"Give at least {optics.least_upsampling}, or auto.",
            )
        return optics

    # Simulating

    def operator(self, shape: Shape, rng: np.random.Generator) -> FourierPtychography:
        (rows, columns), least = shape, self.optics().least_upsampling
        choices = range(least, 2 * least + 1) if self.upsampling == "auto" else [self.upsampling]
        for factor in choices:
            if rows % factor == columns % factor == 0:
                fixed = self.model_copy(update={"upsampling": factor})
                return fixed.for_frames((rows // factor, columns // factor))
        reason = f"{choices[0]} does not divide the sides of the {rows} × {columns} image."
        raise OptionError("upsampling", f"{reason} Change it, or the signal's size.")

    def light(self, operator: Operator, x: np.ndarray) -> np.ndarray:
        assert isinstance(operator, FourierPtychography)
        if self.simulation == "periodic":
            return super().light(operator, x)
        margin, zoom = surround(operator.optics), operator.upsampling
        slide = np.pad(x.reshape(operator.signal_shape), margin * zoom, "symmetric")
        return photograph(slide, operator.optics, zoom, margin).ravel()

    def scores(
        self, operator: Operator, estimate: np.ndarray, truth: np.ndarray
    ) -> dict[str, float]:
        assert isinstance(operator, FourierPtychography)
        return {"detail_db": detail_db(estimate, truth, operator.optics, operator.upsampling)}

    def stored(self, operator: Operator) -> dict[str, Any]:
        assert isinstance(operator, FourierPtychography)
        stated = self.model_dump(include={"wavelength", "na", "pixel", "defocus"})
        optics, stated["upsampling"] = operator.optics, operator.upsampling
        if self.simulation == "periodic" or optics.height is None:
            return stated | {"illumination": optics.sines}
        places = optics.slopes * optics.height
        return stated | {"leds.positions": places, "leds.height": optics.height}

    @classmethod
    def stored_prefix(cls) -> str:
        return "ptychography"

    # Recovering

    @property
    def frame_count(self) -> int:
        return len(self.optics().sines)

    def for_frames(self, frame_shape: Shape) -> FourierPtychography:
        return self.for_region(frame_shape, np.s_[:, :])

    def for_region(
        self, frame_shape: Shape, region: Region, calibration: Any = None
    ) -> FourierPtychography:
        optics = self.optics()
        upsampling = optics.least_upsampling if self.upsampling == "auto" else self.upsampling
        live = np.broadcast_to(True, (len(optics.sines), *frame_shape))
        operator = FourierPtychography(optics, upsampling, live, calibration)
        if live[0][region].shape != live[0].shape:
            operator = operator.part(*region)
        count, rows, columns = operator.live.shape
        sides = f"{count:,} frames of {rows:,} × {columns:,}"
        if operator.shape[0] > MAX_READINGS:
            reason = f"{sides} are past the limit of {MAX_READINGS:,} readings for a microscope."
            raise OptionError("kind", f"{reason} Solve it in smaller tiles: --set tile=auto.")
        if operator.shape[1] > MAX_PIXELS:
            reason = f"with {sides} it gives a picture past the limit of {MAX_PIXELS:,} pixels."
            raise OptionError("upsampling", f"{reason} Lower it, or crop the frames.")
        if 2 * min(rows, columns) / optics.period < LEAST_PUPIL_BINS:
            reason = f"{sides} are hardly wider than the finest detail that the objective shows."
            fix = "Check the lengths, or use larger frames or tiles."
            raise OptionError("pixel", f"{reason} {fix}")
        return operator

    def tile_side(self, frame_shape: Shape) -> int:
        side = min(TILE_SIDE, isqrt(TILE_READINGS // self.frame_count))
        return even_side(max(frame_shape), side)

    def structure(self, operator: Operator, readings: np.ndarray) -> float:
        assert isinstance(operator, FourierPtychography)
        frames = readings.reshape(operator.live.shape)
        clarity = max(find_focus(frames, operator.optics).confidence, 0.0) / CLEAR
        # One edge between two even regions has a clear parallax, and calibrates the camera wrongly.
        bright = frames[~operator.optics.is_dark]
        is_above = bright > np.ma.masked_invalid(bright).mean(axis=(1, 2), keepdims=True).filled(0)
        edges = (np.diff(is_above, axis=1).mean() + np.diff(is_above, axis=2).mean()) / 2
        return min(clarity, 1 + (clarity - 1) * float(np.sqrt(edges)))

    def shading(self, operator: Operator, intensities: np.ndarray) -> dict[int, np.ndarray]:
        assert isinstance(operator, FourierPtychography)
        return shading_of(intensities, operator.optics)

    def calibration(self, result: Any) -> Any:
        return result.frames and result.frames.calibration

    def stuck(self, whole: Problem, fit: Callable[[np.ndarray], np.ndarray]) -> Stuck:
        """Neighbours tell, since a second fit would double the time."""
        operator = microscope_of(whole)
        return find_stuck(whole.readings.reshape(operator.live.shape), operator.optics)

    def held_out(self, whole: Problem, share: float, rng: np.random.Generator) -> np.ndarray:
        operator = microscope_of(whole)
        return held_tiles(operator.optics, operator.live.shape, share, rng).ravel()

    def examine(self, attempt: Attempt) -> Examination:
        return examine(attempt)

    def fix_phase(self, x: np.ndarray) -> np.ndarray:
        return with_positive_mean(x)

    def convention(self, field: SignalField) -> str:
        return "the global phase is chosen so that the mean is real and positive"

    def sheet(self, operator: Operator, readings: np.ndarray, result: Any, noun: str) -> Sheet:
        from bpr_cli.core.instruments.fpm.sheet import sheet_of  # Matplotlib is slow to import

        assert isinstance(operator, FourierPtychography)
        return sheet_of(operator, readings, result, noun)
