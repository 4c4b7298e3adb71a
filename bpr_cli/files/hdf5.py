"""The variables of HDF5 files, and of MAT v7.3 files, which are HDF5 with MATLAB's habits."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TypeAlias

import h5py
import hdf5plugin  # noqa: F401 (it registers bitshuffle, LZ4, Blosc and Zstandard)
import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import is_compressed, open_unpacked
from bpr_cli.files.stored import Pieces, Region, in_pieces
from bpr_cli.files.variables import Variable, class_refusal, dtype_refusal, struct_refusal, widen

Node: TypeAlias = h5py.Dataset | h5py.Group

_HIDDEN = ("#refs#", "#subsystem#")  # where MATLAB keeps the content of cells and objects
_MOST_GROUPS = 10**5  # links to groups can multiply the names without bound
_ELSEWHERE = "keeps its values in another file, which is not followed. Copy them into this one."


def list_hdf5(path: Path) -> dict[str, Variable]:
    """Every dataset, under each of the names that hard, soft and external links give it."""
    variables = {}
    with _open(path) as file:
        groups = [("", file, {_identity(file)})]
        for prefix, group, parents in groups:
            for key in (key for key in group if isinstance(key, str) and key not in _HIDDEN):
                name, node = prefix + key, _follow(group, key)
                if isinstance(node, str):
                    variables[name] = Variable((), node)
                elif isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs:
                    variables[name] = _describe(path, name, node, group)
                elif isinstance(node, h5py.Group) and _identity(node) not in parents:
                    groups.append((f"{name}/", node, parents | {_identity(node)}))
            if len(groups) > _MOST_GROUPS:
                raise InputError(f"{path} has over {_MOST_GROUPS:,} groups. Save a part of it.")
    return variables


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    source = open_unpacked(path) if is_compressed(path) else nullcontext(path)
    # Locks fail on many network file systems, and a reader needs none.
    with source as content, h5py.File(content, "r", locking=False) as file:
        yield file


def _identity(node: Node) -> tuple[str, int]:
    return node.file.filename, h5py.h5o.get_info(node.id).addr


def _follow(group: h5py.Group, key: str) -> Node | str:
    """What a link leads to, or why it leads nowhere."""
    link = group.get(key, getlink=True)
    if isinstance(link, h5py.ExternalLink) and group.file.driver == "fileobj":
        return "is a link to another file, which a compressed file cannot follow. Unpack it."
    try:
        return group[key]
    except (KeyError, RuntimeError):
        if isinstance(link, h5py.HardLink):
            raise
        target = f"{link.filename}:{link.path}" if hasattr(link, "filename") else link.path
        return f"is a link to {target}, which is missing. Restore it, or correct the link."


def _describe(path: Path, name: str, node: Node, parent: h5py.Group) -> Variable:
    if isinstance(node, h5py.Group):
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return Variable(shape, load=partial(_load_sparse, path, name, shape))
    kind = _matlab_class(node)
    shape = (0, 0) if node.shape is None or node.attrs.get("MATLAB_empty") else node.shape
    files = [Path(node.file.filename)] if node.file.driver != "fileobj" else []
    refusal = _unreachable(node, files)
    if kind:  # MATLAB stores columns first
        shape, refusal = shape[::-1], refusal or class_refusal(kind)
    elif _matlab_class(parent) == "struct" and h5py.check_ref_dtype(node.dtype):
        refusal = struct_refusal(parent.name.lstrip("/"), shape[::-1])

    def pieces(window: Region) -> Pieces:
        with _open(path) as file:
            data = file[name]
            yield from in_pieces(data.__getitem__, data.shape, window, data.chunks, bool(kind))

    refusal = refusal or dtype_refusal(node.dtype)
    return Variable(shape, refusal, pieces=pieces, identity=_identity(node), files=tuple(files))


def _matlab_class(node: Node) -> str | None:
    kind = node.attrs.get("MATLAB_class")
    return kind.decode() if isinstance(kind, bytes) else kind


def _unreachable(node: h5py.Dataset, files: list[Path]) -> str | None:
    """Why the values cannot be had. The files that hold them are added to `files`."""
    if node.external or (node.is_virtual and node.file.driver == "fileobj"):
        return _ELSEWHERE
    settings = node.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return f"is compressed with the unknown HDF5 filter {code}. Save it with gzip."
    # HDF5 fills in for a virtual dataset's missing source without a word.
    here = Path(node.file.filename)
    for _, file_name, name, _ in node.virtual_sources() if node.is_virtual else []:
        places = [here.parent / file_name, here.parent / Path(file_name).name, Path(file_name)]
        source = here if file_name == "." else next(filter(Path.is_file, places), places[0])
        try:
            with h5py.File(source, "r", locking=False) as file:
                file[name]
        except (OSError, KeyError):
            return f"takes its values from {source}:{name}, which is missing. Restore it."
        files.append(source)
    return None


def _load_sparse(path: Path, name: str, shape: tuple[int, ...]) -> object:
    from scipy.sparse import csc_array

    with _open(path) as file:
        group = file[name]
        if "data" not in group:  # how MATLAB stores a matrix of zeros
            return np.zeros(shape)
        starts = group["jc"][: shape[1] + 1].astype(np.int64)
        count = min(starts[-1], shape[0] * shape[1])
        rows = group["ir"][:count].astype(np.int64)
        return csc_array((widen(group["data"][:count]), rows, starts), shape=shape)
