"""The variables of HDF5 files, and of MAT v7.3 files, which are HDF5 with MATLAB's habits."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np

from bpr_cli.files.compression import is_compressed, open_unpacked
from bpr_cli.files.matlab import refusal_for_class, refusal_for_struct_array
from bpr_cli.files.variables import Piece, Variable, densify, refusal_for, regions, widen

Node: TypeAlias = h5py.Dataset | h5py.Group


def list_hdf5(path: Path) -> dict[str, Variable]:
    """Every dataset, under its full name. Links are not followed."""
    variables: dict[str, Variable] = {}

    def visit(name: str, node: Node) -> None:
        if name.startswith(("#refs#", "#subsystem#")) or _is_sparse(node.parent):
            return
        if isinstance(node, h5py.Dataset) or _is_sparse(node):
            pieces = None if _is_sparse(node) else partial(_pieces, path, name)
            load = partial(_load, path, name)
            variables[name] = Variable(_shape(node), load, _refusal(node), pieces)

    with _open(path) as file:
        file.visititems(visit)
    return variables


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    source = open_unpacked(path) if is_compressed(path) else nullcontext(path)
    # Locks fail on many network file systems, and a reader needs none.
    with source as content, h5py.File(content, "r", locking=False) as file:
        yield file


def _matlab_class(node: Node) -> str | None:
    kind = node.attrs.get("MATLAB_class")
    return kind.decode() if isinstance(kind, bytes) else kind


def _is_sparse(node: Node) -> bool:
    return isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs


def _is_column_major(node: Node) -> bool:
    """MATLAB stores columns first, so its arrays appear transposed."""
    return _matlab_class(node) is not None


def _is_local(group: h5py.Group, name: str) -> bool:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return False
    return not (group[name].external or group[name].is_virtual)


def _shape(node: Node) -> tuple[int, ...]:
    if _is_sparse(node):
        columns = len(node["jc"]) - 1 if _is_local(node, "jc") else 0
        return int(node.attrs["MATLAB_sparse"]), columns
    if node.shape is None or node.attrs.get("MATLAB_empty"):
        return 0, 0
    return node.shape[::-1] if _is_column_major(node) else node.shape


def _refusal(node: Node) -> str | None:
    if _is_sparse(node):
        local = all(_is_local(node, part) for part in node)
    else:
        local = _is_local(node.file, node.name)
    if not local:
        return "keeps its values in another file, which is not followed. Copy them into this one."
    if kind := _matlab_class(node):
        return refusal_for_class(kind)
    if _matlab_class(node.parent) == "struct" and h5py.check_ref_dtype(node.dtype):
        return refusal_for_struct_array(node.parent.name.lstrip("/"), node.shape[::-1])
    return None if _is_sparse(node) else refusal_for(node.dtype)


def _load(path: Path, name: str) -> np.ndarray:
    with _open(path) as file:
        node = file[name]
        if _is_sparse(node):
            return _densify(node)
        values = np.asarray(node[()])
        return values.T if _is_column_major(node) else values


def _pieces(path: Path, name: str) -> Iterator[Piece]:
    with _open(path) as file:
        node = file[name]
        for region in regions(node.shape, node.chunks):
            values = node[region]
            yield (region[::-1], values.T) if _is_column_major(node) else (region, values)


def _densify(group: h5py.Group) -> np.ndarray:
    from scipy.sparse import csc_array

    shape = _shape(group)
    if "data" not in group:  # how MATLAB stores a matrix of zeros
        return np.zeros(shape)
    starts = group["jc"][: shape[1] + 1].astype(np.int64)
    count = min(starts[-1], shape[0] * shape[1])
    rows = group["ir"][:count].astype(np.int64)
    return densify(csc_array((widen(group["data"][:count]), rows, starts), shape=shape))
