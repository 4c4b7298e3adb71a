"""The arrays that `bpr solve` is given with a matrix, fitted to one another."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bpr_cli.core.dataset import Dataset, Given
from bpr_cli.core.detectors.bits import are_bits
from bpr_cli.core.errors import InputError
from bpr_cli.files.shapes import Source, as_matrix, fit_truth, match_lengths, orient
from bpr_cli.files.sources import Sources
from bpr_cli.files.variables import Reading, check_entries, prefer, prefer_complete, settle


@dataclass(frozen=True)
class Measurements:
    """A dataset that came from files."""

    dataset: Dataset
    truth: np.ndarray | None  # (n, k)
    title: str
    files: list[Path]  # every file read
    has_thresholds: bool  # given ones, which no --binarise says the unit of


def read_pair(matrix: Source, bits: Source, binarise: str | None) -> tuple[Reading, Reading, Given]:
    """The matrix as (m, n), and the readings as (m, k), also with how their file holds them."""
    plausible = prefer(prefer_complete(matrix.readings), lambda a: as_matrix(a.values).shape[1] > 1)
    pairs = match_lengths(replace(matrix, readings=plausible), bits)
    if not binarise:
        pairs = prefer(pairs, lambda pair: are_bits(pair[1].values))
        pairs = prefer(pairs, lambda pair: not (np.abs(pair[1].values.real % 1) > 0).any())
    a = settle(matrix.label, [pair[0] for pair in pairs])
    y = settle(bits.label, [pair[1] for pair in pairs])
    check_entries(matrix.label, a.values)
    a, fitted = orient(replace(matrix, readings=[a]), replace(bits, readings=[y]))
    is_turned = as_matrix(y.values).shape != fitted.values.shape
    return a, fitted, Given(bits.label, fitted.values, is_turned)


def read_signals(sources: Sources, spec: str | None, n: int, k: int) -> np.ndarray | None:
    """The true signals as columns, from --truth or from DATA's x."""
    if not (source := sources.optional(spec, "x")):
        return None
    try:
        x = fit_truth(replace(source, readings=prefer_complete(source.readings)), n, k)
    except InputError as error:
        # An x deep in a struct of settings is more often a position than a truth.
        if spec or source.label.endswith(":x"):
            raise
        sources.notices.append(f"{error} So it is not taken for the truth.")
        return None
    check_entries(source.label, x.values)
    sources.notices += x.notices
    return np.ascontiguousarray(x.values)
