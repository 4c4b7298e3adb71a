import bz2
import gzip
import lzma
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite, savemat

from bpr_cli.files import access, arrays
from bpr_cli.files.arrays import ArrayFile, read_array
from bpr_cli.files.writing import write_arrays
from tests.files.test_arrays import COMPLEX, REAL, mat73, refuse
from tests.files.test_measurements import A, Y, loaded_from


def check(spec, expected, default="A"):
    assert_array_equal(read_array(spec, default)[0], expected)


def save_v73(name, variables):
    """Dictionaries become structs, and lists of them struct arrays, as MATLAB lays them out."""

    def store(group, key, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(key), "struct"
        else:
            node, kind = group.create_dataset(key, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        if isinstance(value, dict):
            for field, inner in value.items():
                store(node, field, inner)
        elif isinstance(value, list):
            for field in value[0]:
                refs = [[store(hidden, f"{field}{i}", v[field]).ref] for i, v in enumerate(value)]
                node.create_dataset(field, data=refs, dtype=h5py.ref_dtype)
        return node

    with mat73(name) as file:
        hidden = file.create_group("#refs#")
        for key, value in variables.items():
            store(file, key, value)


def save_v5(name, variables):
    def convert(value):
        if isinstance(value, dict):
            return {field: convert(inner) for field, inner in value.items()}
        if isinstance(value, list):
            return np.array([tuple(v.values()) for v in value], [(key, "O") for key in value[0]])
        return value

    savemat(name, convert(variables), do_compression=True)


both_versions = pytest.mark.parametrize("save", [save_v5, save_v73])


@both_versions
def test_structs(save):
    save("a.mat", {"data": {"A": REAL, "old": {"A": 2 * REAL, "y": 3 * REAL}}})
    for spec in ("a.mat", "a.mat:data", "a.mat:data.A", "a.mat:data/A", "a.mat:A"):
        check(spec, REAL)
    check("a.mat:data.old.A", 2 * REAL)
    check("a.mat", 3 * REAL, "y")
    refuse("a.mat:data.B", r"no variable 'data.B'.*data\.old\.y \(2 × 3\)")
    save("a.mat", {"one": {"A": REAL}, "two": {"A": REAL}})
    refuse("a.mat", "several.*as in a.mat:one.A")


@both_versions
def test_struct_arrays(save):
    save("a.mat", {"lab": {"runs": [{"A": REAL}] * 3}})
    for spec in ("a.mat", "a.mat:lab.runs", "a.mat:lab.runs.A"):
        refuse(spec, r"struct array: lab.runs has 1 × 3 elements.*one = lab.runs\(1\)")


def test_solve_finds_the_fields_of_a_struct():
    data = {"A": A, "y": 255.0 * (Y > 0), "tau": 0.45}
    save_v5("two.mat", {"first": data | {"tau": 9}, "second": data, "x": np.ones(3)})
    save_v5("f.mat", {"data": data})
    for spec in ("two.mat:second", "f.mat"):
        loaded = loaded_from(spec)
        assert_array_equal(loaded.matrix, A)
        assert_array_equal(loaded.readings, Y)
        assert (loaded.levels == 0.45).all() and loaded.truth is None
    assert "f.mat:data.tau is used as 'tau'." in loaded.notices


def test_whatever_else_a_v5_struct_holds():
    cell = np.array([1, "a"], object)
    fields = {"S": sparse.csc_array(COMPLEX), "note": "hi", "cell": cell, "none": [], "void": {}}
    savemat("a.mat", {"s": fields})
    check("a.mat:s.S", COMPLEX)
    for field, message in {"note": "char", "cell": "cell", "none": "empty"}.items():
        refuse(f"a.mat:s.{field}", message)


def test_settings_beside_a_problem_are_not_taken_for_it():
    savemat("a.mat", {"A": REAL, "y": REAL, "stage": {"x": 3.5}})
    assert ArrayFile(Path("a.mat")).find("x") is None
    savemat("a.mat", {"probes": REAL, "stage": {"z": 3.5}})
    check("a.mat", REAL)


def test_mat4():
    variables = {"note": "hi", "A": COMPLEX, "S": sparse.csc_array(COMPLEX), "y": REAL.astype("u1")}
    savemat("a.mat", variables, format="4")
    for name, expected in {"A": COMPLEX, "S": COMPLEX, "y": REAL}.items():
        check(f"a.mat:{name}", expected)
    refuse("a.mat:note", "char")
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-2])
    refuse("a.mat", "cut off")
    header = struct.pack(">5i2s", 1000, 2, 3, 0, 2, b"A")
    Path("a.mat").write_bytes(header + REAL.T.astype(">f8").tobytes())
    check("a.mat", REAL)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "dia", "bsr"])
def test_save_npz(kind):
    sparse.save_npz("a.npz", sparse.csr_array(COMPLEX).asformat(kind))
    check("a.npz", COMPLEX)


def test_sparse_files_count_in_full():
    matrix = sparse.coo_array((10**5, 10**5))
    sparse.save_npz("a.npz", matrix)
    mmwrite("a.mtx", matrix)
    for name in ("a.npz", "a.mtx"):
        refuse(name, "100000 × 100000, past the limit")


@pytest.mark.parametrize("store", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("values", [REAL, COMPLEX, REAL.astype(int), REAL.T @ REAL])
def test_matrix_market(store, values):
    mmwrite("a.mtx", store(values), comment="from the lab, 1,5 mW")
    check("a.mtx", values)
    text = Path("a.mtx").read_text()
    Path("a.mtx").write_text(text, "utf-16", newline="\r\n")
    check("a.mtx", values)
    Path("a.mtx").write_text("\n".join(text.splitlines()[:-1]))
    refuse("a.mtx", "cut off")


def test_matrix_market_numbers_are_read_whole():
    for kind, entry in [("real", "1.5D+02"), ("integer", "1.5e2")]:
        Path("a.mtx").write_text(f"%%MatrixMarket matrix array {kind} general\n1 1\n{entry}\n")
        check("a.mtx", [[150]])
    for entry in ("1,5", "1 5"):
        Path("a.mtx").write_text(f"%%MatrixMarket matrix array real general\n1 1\n{entry}\n")
        refuse("a.mtx", f"'{entry}' does not fit")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.npz", "a.mat", "a.h5", "a.mtx"])
def test_compressed(module, name):
    if name == "a.csv":
        np.savetxt(name, REAL, delimiter=",")
    elif name == "a.npy":
        np.save(name, REAL)
    elif name == "a.mtx":
        mmwrite(name, REAL)
    else:
        write_arrays(Path(name), {"A": REAL})
    content = module.compress(Path(name).read_bytes())
    Path("packed").write_bytes(content)
    check("packed", REAL)
    for length in (len(content) // 2, -3):
        Path("packed").write_bytes(content[:length])
        refuse("packed", "cut off")


def test_limits_apply_to_unpacked_data(monkeypatch):
    with gzip.open("a.npy.gz", "wb") as stream:
        header = {"descr": "|i1", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(stream, header)
    refuse("a.npy.gz", "100000 × 100000, past the limit")
    monkeypatch.setattr(access, "MAX_TEXT_BYTES", 1000)
    monkeypatch.setattr(arrays, "_MOST_UNPACKED_BYTES", 1000)
    savemat("a.mat", {"A": np.ones(1000)})
    for content in (b"1\n" * 1000, Path("a.mat").read_bytes()):
        Path("a.gz").write_bytes(gzip.compress(content))
        refuse("a.gz", "unpacks to more than the limit of 1,000 bytes")


def test_the_stored_type_is_kept():
    np.save("a.npy", REAL.astype("u4"))
    assert ArrayFile(Path("a.npy")).read("")[0].stored == np.uint32
