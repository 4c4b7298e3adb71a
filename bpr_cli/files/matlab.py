"""The variables of MAT v4 files, and of MAT v5 files, which MATLAB writes with -v6 and -v7."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from bpr_cli.core.errors import show_shape
from bpr_cli.files.access import is_compressed, open_unpacked
from bpr_cli.files.variables import Variable

_NUMERIC_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def refusal_for_class(kind: str) -> str | None:
    """Why a variable of this MATLAB class is not an array of numbers, if it is not."""
    if kind in _NUMERIC_CLASSES:
        return None
    return f"is a MATLAB {kind} array, not numbers. Save it as a numeric matrix."


def refusal_for_struct_array(name: str, shape: tuple[int, ...]) -> str:
    """Why a field of the struct array `name` is not one array."""
    name = name.replace("/", ".")
    return (
        f"belongs to a MATLAB struct array: {name} has {show_shape(shape)} elements. Save the "
        f"one that you want, as in: one = {name}(1); save('one.mat', 'one')."
    )


def list_mat(path: Path) -> dict[str, Variable]:
    """The variables, with each field of a struct as `struct/field`."""
    from scipy.io import whosmat

    with open_unpacked(path) as content:
        stream = io.BytesIO(content.read()) if is_compressed(path) else content
        listed = [entry for entry in whosmat(stream) if not entry[0].startswith("__")]
        # SciPy lists a cut-off file without complaint, but has then stepped past its end.
        if stream.tell() >= stream.seek(0, io.SEEK_END):
            raise EOFError("it ends inside a variable")
    variables = {}
    for name, shape, kind in listed:
        if kind != "struct":
            load = partial(_load, path, name)
            variables[name] = Variable(tuple(map(int, shape)), load, refusal_for_class(kind))
            continue
        try:  # only loading a struct tells its fields
            variables.update(_fields(name, _load(path, name)))
        except Exception:  # it may be of no interest, so the other variables stay readable
            refusal = "is a struct that cannot be read. Save its arrays as variables of their own."
            variables[name] = Variable(shape, refusal=refusal)
    return variables


def _load(path: Path, name: str) -> Any:
    from scipy.io import loadmat

    with open_unpacked(path) as stream:
        return loadmat(stream, variable_names=[name])[name]


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """A loaded value, or every value within it if it is a struct."""
    if type(value).__name__.startswith("Matlab"):  # SciPy's objects and function handles
        yield name, Variable(value.shape, refusal=refusal_for_class("object"))
    elif not value.dtype.names:
        kind = {"U": "char", "O": "cell"}.get(value.dtype.kind, "double")
        yield name, Variable(value.shape, lambda: value, refusal_for_class(kind))
    elif value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())
    else:
        refusal = refusal_for_struct_array(name, value.shape)
        for field in value.dtype.names:
            yield f"{name}/{field}", Variable(value.shape, refusal=refusal)
