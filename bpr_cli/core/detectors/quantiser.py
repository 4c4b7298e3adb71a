"""A converter of a few bits."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv

from bpr_cli.core.detectors.edges import EdgeDetector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import OptionError, first_few
from bpr_cli.core.options import Auto, Numbers
from bpr_cli.core.vectors import Values

MOST_BITS, DEFAULT_BITS = 8, 2
# From the start below, this many rounds leave the distortion within 0.1% of its least.
LLOYD_ROUNDS = 300


class Quantiser(EdgeDetector):
    """The bin of the intensity with its noise, counted from 0. A bin includes its upper edge."""

    name = "quantiser"
    inert = ("levels",)
    reading_name = "bin"
    balance_advice = "Record again with edges that lie among the intensities."

    bits: Annotated[int, Field(ge=1, le=MOST_BITS)] | Auto = "auto"
    """The converter's depth. auto is 2, or what the edges need."""
    levels: Literal["equiprobable", "lloyd-max"] = "equiprobable"
    """How a simulation places the edges: so that the bins are equally likely, or for the least
    squared error in the intensity."""
    edges: Numbers | Auto = "auto"
    """The rising intensities that part the bins, as in 0.1 0.45 1.32. Your own readings need
    them."""

    def validate_together(self) -> None:
        if isinstance(self.edges, str):
            return
        edges = self.edges
        if (wrong := ~(np.isfinite(edges) & (edges > 0))).any():
            raise OptionError(
                "edges",
                f"{edges[wrong][0]:g} is not a finite intensity above 0. Give only the edges "
                "between the bins, in the units of |A x|².",
            )
        if (falls := np.flatnonzero(np.diff(edges) <= 0)).size:
            first, second = edges[falls[0] : falls[0] + 2]
            reason = f"they must rise, but {second:g} follows {first:g}."
            raise OptionError("edges", f"{reason} Sort them, and give each once.")
        if self.bits != "auto" and edges.size != 2**self.bits - 1:
            reason = f"there are {edges.size}, but {self.bits} bits need {2**self.bits - 1}."
            raise OptionError("edges", f"{reason} Correct them, or leave out bits.")
        if edges.size >= 2**MOST_BITS:
            reason = f"there are {edges.size}, and {MOST_BITS} bits have {2**MOST_BITS - 1}."
            raise OptionError("edges", f"{reason} Merge neighbouring bins.")

    def require_complete(self) -> None:
        if isinstance(self.edges, str):
            reason = "a bin means nothing without them. Give the intensities that part the bins."
            raise OptionError("edges", reason)

    @property
    def outcomes(self) -> np.ndarray:
        if isinstance(self.edges, str):
            return np.arange(2.0 ** (DEFAULT_BITS if self.bits == "auto" else self.bits))
        return np.arange(self.edges.size + 1.0)

    @property
    def unit_edges(self) -> np.ndarray:
        return np.asarray(self.edges, float)

    def range_advice(self) -> str:
        edges = first_few([f"{edge:g}" for edge in self.unit_edges])
        return f"Bins count from 0, and the edges were read as {edges}."

    def tuned(self, quantile: Callable[[np.ndarray], np.ndarray], law: IntensityModel) -> Self:
        if not isinstance(self.edges, str):
            return self
        count = self.outcomes.size
        if self.levels == "lloyd-max":
            edges = law.mean * lloyd_max(count, law.is_complex)
        else:
            edges = quantile(np.arange(1, count) / count)
        # With fewer distinct intensities than bins, quantiles repeat.
        edges = rising(np.maximum(edges, 1e-30 * law.mean))
        return self.model_copy(update={"edges": edges})

    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        return np.searchsorted(self.unit_edges, intensity / level).astype(float)

    def pivot(self, readings: np.ndarray, level: Values) -> np.ndarray:
        radii = np.sqrt(np.pad(self.unit_edges, 1, "edge"))
        return (((radii[1:] + radii[:-1]) / 2) ** 2).take(readings.astype(np.intp)) * level


def rising(edges: np.ndarray) -> np.ndarray:
    """Edges along the first axis, with any that repeat moved just apart, as a quantiser needs."""
    return (edges.T * (1 + 1e-12 * np.arange(len(edges)))).T


@cache
def lloyd_max(count: int, is_complex: bool) -> np.ndarray:
    """The edges of least squared error for a χ² intensity of mean 1.

    Each lies halfway between the means of its two bins (Lloyd and Max). The start spaces them by
    the cube root of the density, which is the optimum for many bins.
    """
    law = IntensityModel(is_complex)
    edges = 3 / law.shape * gammaincinv((law.shape + 2) / 3, np.arange(1, count) / count)
    for _ in range(LLOYD_ROUNDS):
        means = law.mean_between(np.append(0, edges), np.append(edges, np.inf))
        edges = (means[1:] + means[:-1]) / 2
    return edges
