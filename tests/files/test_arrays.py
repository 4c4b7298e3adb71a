import os
import pickle
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

from bpr_cli.core.errors import InputError
from bpr_cli.files.arrays import read_array, split_spec
from bpr_cli.files.writing import write_arrays

REAL = np.array([[1.0, 0, 3], [0, 5, 6]])
COMPLEX = REAL * (1 - 2j)


def refuse(spec, message):
    with pytest.raises(InputError, match=message):
        read_array(spec, "A")


@contextmanager
def mat73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        yield file
    with open(name, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("spec", "path", "name"),
    [
        ("a.mat", "a.mat", None),
        ("a.mat:A", "a.mat", "A"),
        ("a.h5:/run/A", "a.h5", "/run/A"),
        (r"C:\data\a.mat", r"C:\data\a.mat", None),
        ("C:/data/a.mat:A", "C:/data/a.mat", "A"),
        ("12:30.h5", "12:30.h5", None),
        ("12:30.h5:at 1:00/A", "12:30.h5", "at 1:00/A"),
    ],
)
def test_split_spec(spec, path, name):
    Path("12:30.h5").touch()
    assert split_spec(spec) == (Path(path), name)


@pytest.mark.parametrize("name", ["a.npz", "a.MAT", "a.h5", "a.hdf5"])
def test_written_arrays_come_back_whatever_the_file_is_called(name):
    write_arrays(Path(name), {"A": COMPLEX, "y": REAL > 0, "tau": np.array(0.5)})
    Path(name).rename("a.dat")
    assert_array_equal(read_array("a.dat", "A")[0], COMPLEX, strict=True)
    assert_array_equal(read_array("a.dat:y", "A")[0], np.sign(REAL), strict=True)
    assert read_array("a.dat", "tau")[0].item() == 0.5
    refuse("a.dat:B", r"no variable 'B'.*A \(2 × 3\).*y \(2 × 3\)")


def test_other_suffixes_are_not_written():
    with pytest.raises(InputError, match=r"\.npz, \.mat"):
        write_arrays(Path("a.csv"), {"A": REAL})


def test_npy():
    np.save("a.npy", np.asfortranarray(REAL.astype(">i2")))
    assert_array_equal(read_array("a.npy", "A")[0], REAL, strict=True)
    refuse("a.npy:A", "Leave out ':A'")


def test_mat_classes():
    savemat("a.mat", {"S": csc_array(COMPLEX), "note": "hello", "s": {"A": REAL}})
    assert_array_equal(read_array("a.mat", "B")[0], COMPLEX)
    assert_array_equal(read_array("a.mat:s", "A")[0], REAL)
    refuse("a.mat:note", "char")


def test_mat73():
    sparse = csc_array(REAL)
    with mat73("a.mat") as file:
        file["A"] = np.rec.fromarrays([COMPLEX.real.T, COMPLEX.imag.T], names="real,imag")
        file.update({"S/data": sparse.data, "S/ir": sparse.indices, "S/jc": sparse.indptr})
        file["S"].attrs["MATLAB_sparse"] = np.uint64(2)
        file.update({"none": [0, 0], "note": [[104], [105]], "#refs#/a": 1})
        file["none"].attrs["MATLAB_empty"] = 1
        for name in ("A", "S", "none", "note"):
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    assert_array_equal(read_array("a.mat", "A")[0], COMPLEX)
    assert_array_equal(read_array("a.mat:S", "A")[0], REAL)
    refuse("a.mat:none", "empty")
    refuse("a.mat:note", "char")
    refuse("a.mat:B", r"holds: A \(2 × 3\), S \(2 × 3\), none")


def test_nested_hdf5_names():
    with h5py.File("a.h5", "w") as file:
        file.update({"one/A": REAL, "two/A": COMPLEX, "two/y": REAL})
    assert_array_equal(read_array("a.h5:/two/A", "A")[0], COMPLEX)
    assert_array_equal(read_array("a.h5", "y")[0], REAL)
    refuse("a.h5", "several.*one/A.*two/A")


@pytest.mark.parametrize("kind", ["soft", "hard", "external", "virtual"])
def test_hdf5_links_come_before_an_older_variable(kind):
    Path("d").mkdir()
    write_arrays(Path("d/other.h5"), {"B": REAL})
    layout = h5py.VirtualLayout((2, 3), float)
    layout[:] = h5py.VirtualSource("other.h5", "B", (2, 3))
    with h5py.File("d/a.h5", "w") as file:
        file.update({"1/new": REAL, "1/old/A": 2 * REAL, "1/loop": h5py.SoftLink("/")})
        links = {"soft": h5py.SoftLink("/1/new"), "hard": file["1/new"]}
        if kind == "virtual":
            file.create_virtual_dataset("A", layout)
        else:
            file["A"] = links.get(kind, h5py.ExternalLink("other.h5", "B"))
    assert_array_equal(read_array("d/a.h5", "A")[0], REAL)
    if kind not in links:
        Path("d/other.h5").unlink()
        refuse("d/a.h5", "other.h5:B, which is missing")


def test_one_dataset_under_several_names_is_one_variable():
    with h5py.File("a.nxs", "w", userblock_size=1024) as file:
        file["entry/detector/A"] = REAL
        file["entry/data"] = h5py.SoftLink("/entry/detector")
    for name in ("A", "other"):
        assert_array_equal(read_array("a.nxs", name)[0], REAL)


def test_hdf5_that_cannot_be_read():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("stored", (2, 3), float, external=[("raw", 0, 48)])
        file.create_dataset("odd", (2, 3), float, compression=60000, allow_unknown_filter=True)
        file["loop"] = h5py.SoftLink("/loop")
    refuse("a.h5:stored", "another file")
    refuse("a.h5:odd", "unknown HDF5 filter 60000")
    refuse("a.h5:loop", "link to /loop")


def test_detectors_compression():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", data=REAL, **hdf5plugin.Bitshuffle())
        file.create_dataset("y", data=REAL, **hdf5plugin.LZ4())
    # In a process of its own, since the filters are registered here.
    read = "from bpr_cli.files.arrays import read_array as r; print(r('a.h5','A'), r('a.h5','y'))"
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", read], capture_output=True, env=os.environ | {"PYTHONPATH": root}
    )
    assert done.stdout.decode() == f"{(REAL, [])} {(REAL, [])}\n"


def test_nothing_is_unpickled():
    np.savez("a.npz", A=np.array([{}]), y=REAL)
    refuse("a.npz:A", "Python objects")
    assert_array_equal(read_array("a.npz:y", "A")[0], REAL)


def test_size_is_judged_from_the_header():
    shape = (10**5, 10**5)
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("A.npy", "w") as member:
        header = {"descr": "|i1", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", shape, "f8", compression="gzip")
    savemat("a.mat", {"A": csc_array(shape)}, do_compression=True)
    for name in ("a.npz", "a.h5", "a.mat"):
        refuse(name, "100000 × 100000, past the limit")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize("length", [3, 20, 140, -4])
def test_cut_off(name, length):
    if name == "a.npy":
        np.save(name, REAL)
    else:
        write_arrays(Path(name), {"A": REAL, "tau": REAL})
    Path(name).write_bytes(Path(name).read_bytes()[:length])
    refuse(name, "cut off" if length != 3 else name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (pickle.dumps([1]), "pickle"),
        (b"\x1f\x8b\x08", "cut off"),
        (b"\x28\xb5\x2f\xfd", "Unpack"),
        (b"\xd0\xcf\x11\xe0", "as CSV"),
        (b"# Created by Octave\n# name: A\n1 2\n", "-v7"),
        (REAL.tobytes(), "none of the formats"),
    ],
)
def test_foreign_formats(content, message):
    Path("a").write_bytes(content)
    refuse("a", message)


def test_workbook():
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    refuse("a.xlsx", "as CSV")
