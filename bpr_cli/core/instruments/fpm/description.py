"""A Fourier ptychographic microscope as a user describes it, to simulate or to solve."""

from collections.abc import Mapping
from math import prod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from bpr_cli.core.errors import OptionError
from bpr_cli.core.instruments.fpm.leds import Finite, Leds, as_pairs, not_metres
from bpr_cli.core.instruments.fpm.operator import FourierPtychography, Shape
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.core.options import Auto, Options, Positive
from bpr_cli.core.vectors import locate

# A solve takes some 100 bytes per reading, and 200 per pixel of the object.
MAX_READINGS, MAX_PIXELS = 2**26, 2**25
# In metres. Beyond these a length was surely typed in another unit.
WAVELENGTHS, MOST_PIXEL = (1e-12, 2e-5), 1e-4
# No frame shows anything if defocus spreads a point over more pixels than this.
MOST_SPREAD = 100
# Nor if the pupil's diameter is fewer frequencies than this.
LEAST_PUPIL_BINS = 3


class Microscope(Options):
    """`data` is the content of the file of positions or of illumination, if there is one."""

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

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """The array's options may be nested, or have keys such as `leds.rows`."""
        own = {key: value for key, value in values.items() if not key.startswith("leds.")}
        leds = own.get("leds") or {}
        if not isinstance(leds, Mapping):
            raise OptionError("leds", "takes keys, as in {rows: 15, columns: 15, pitch: 4e-3, …}.")
        leds = {
            **leds,
            **{key.removeprefix("leds."): values[key] for key in values if key not in own},
        }
        try:
            own["leds"] = Leds.parse(leds) if leds else None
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

    def optics(self, data: np.ndarray) -> Optics:
        sines = self.leds.sines(data) if self.leds else self._listed(data)
        height = self.leds.height if self.leds else None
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

    def _listed(self, data: np.ndarray) -> np.ndarray:
        sines = as_pairs("illumination", self.illumination, data, "sin θx and sin θy")
        if (wrong := ~(np.hypot(*sines.T) < 1)).any():
            raise OptionError(
                "illumination",
                f"the pair {locate(wrong)} of {self.illumination} is not the sines of an angle. "
                "Give sin θx and sin θy, not degrees or the LEDs' places.",
            )
        return sines

    def operator_for(
        self, frame: Shape, data: np.ndarray, region: Region | None = None
    ) -> FourierPtychography:
        """For such frames, or for a region of them."""
        optics = self.optics(data)
        upsampling = optics.least_upsampling if self.upsampling == "auto" else self.upsampling
        operator = FourierPtychography(optics, frame, upsampling)
        if region and (part := operator.part(*region)).frame_shape != frame:
            operator, frame = part, part.frame_shape
        sides = f"{len(optics.sines):,} frames of {frame[0]:,} × {frame[1]:,}"
        if len(optics.sines) * prod(frame) > MAX_READINGS:
            reason = f"{sides} are past the limit of {MAX_READINGS:,} readings for a microscope."
            raise OptionError("kind", f"{reason} Solve it in smaller tiles: --set tile=auto.")
        if prod(frame) * upsampling**2 > MAX_PIXELS:
            reason = f"with {sides} it gives a picture past the limit of {MAX_PIXELS:,} pixels."
            raise OptionError("upsampling", f"{reason} Lower it, or crop the frames.")
        if min(frame) * self.pixel < LEAST_PUPIL_BINS * optics.coarsest_pixel:
            reason = f"{sides} are hardly wider than the finest detail that the objective shows."
            raise OptionError(
                "pixel", f"{reason} Check the lengths, or use larger frames or tiles."
            )
        return operator
