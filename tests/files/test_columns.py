from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpr_cli import load_instrument
from bpr_cli.core.errors import InputError
from bpr_cli.files.columns import read_exposures, read_pairs

PAIRS = np.array([[0, 0.5], [1, -0.25], [2, 0.125]])


def read(header, row, key):
    rows = [row.format(x=x, y=y, i=i + 7) for i, (x, y) in enumerate(PAIRS)]
    Path("a.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_pairs("a.csv", key)[0]


@pytest.mark.parametrize(
    ("header", "row", "metres"),
    [
        ("x,y", "{x:g},{y}", 1),
        ("Y;X", "{y};{x}", 1),
        ("led,y_mm,colour,x_mm,z_mm", "{i},{y},red,{x},90", 1e-3),
        ("Board 2, pitch 4 mm\nposY,posX", "{y},{x}", 1),
        ("y (µm) x (µm)", "{y} {x}", 1e-6),
        ("# y[cm], x[cm]", "{y} {x}", 1e-2),
        ("y,x\nmm,mm", "{y},{x}", 1e-3),
        ("# in millimetres\ny,x", "{y},{x}", 1e-3),
        ('"y\n(mm)","x\n(mm)"', "{y},{x}", 1e-3),
        ("y;file;taken;x", "{y};{i}.tif;10:{i};{x}", 1),
        ("x,y,unit", "{x},{y},mm", 1e-3),
        ("across (in),down (in)", "{y},{y}", None),
        ("sin_x,sin_y,x_index,y_index,X in mm,Y in mm", "0.1,0.1,{i},{i},{x},{y}", 1e-3),
    ],
)
def test_positions(header, row, metres):
    expected = PAIRS * metres if metres else PAIRS[:, [1, 1]] * 0.0254
    assert_allclose(read(header, row, "positions"), expected)


@pytest.mark.parametrize("header", ["sin_y,sin_x", "sin θy,sin θx", "# NAy NAx", "sinY,sinX"])
def test_sines(header):
    assert_allclose(read(header, "{y},{x}", "illumination"), PAIRS)


def test_angles_rows_variables_and_no_names():
    angles = read("theta_y (deg),theta_x (deg)", "{y},{x}", "illumination")
    assert_allclose(angles, np.sin(np.radians(PAIRS)))
    Path("a.csv").write_text("y,0.5,-0.25,0.125\nx,0,1,2\n")
    np.savez("a.npz", y=PAIRS[:, 1], x=PAIRS[:, 0])
    np.save("a.npy", PAIRS)
    for name in ("a.csv", "a.npz", "a.npy"):
        assert_allclose(read_pairs(name, "positions")[0], PAIRS)
    assert_allclose(read("", "{y},{x}", "positions"), PAIRS[:, ::-1])


@pytest.mark.parametrize(
    ("header", "row", "key", "message"),
    [
        ("x (px),y (px)", "{x},{y}", "positions", "unit is given as px"),
        ("x_mm,y_mm", "{x},{y}", "illumination", "given as mm"),
        ("sin_x,sin_y", "{x},{y}", "positions", "one column for x"),
        ("x,x,y", "{x},{x},{y}", "positions", "one column for x"),
        ("y,other", "{y},{x}", "positions", "one column for x"),
        ("x,y,z", "{x},{y},{i}", "positions", "z that varies"),
        ("x,y\n1,", "{x},{y}", "positions", "row 1 of the column 'y' is empty"),
        ("sin y sin x", "{y} {x}", "illumination", "which is x"),
    ],
)
def test_refusals(header, row, key, message):
    with pytest.raises(InputError, match=message):
        read(header, row, key)


@pytest.mark.parametrize(
    "text",
    [
        "10\n2.5\n40",
        "10,2.5,40",
        "Exported,today\nled,Time (ms)\n7,10\n9,2.5\n8,40",
        "exposure_s,time,frame\n2.5,101,2\n10,100,1\n40,102,3",
        "exposure,10,2.5,40",
    ],
)
def test_exposures(text):
    Path("a.csv").write_text(text)
    assert_allclose(read_exposures("a.csv")[0], [10, 2.5, 40])
    Path("a.csv").write_text("a,b\n7,10\n9,2.5")
    with pytest.raises(InputError, match="several columns"):
        read_exposures("a.csv")
    Path("a.csv").write_text("exposure,unit\n7,ms\n2,s")
    with pytest.raises(InputError, match="mixes ms and s"):
        read_exposures("a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "led\n1\n2",
        "Index\n1\n2",
        "# frame\n1\n2",
        "LED no.,1,2,3",
        "frame,led,file\n1,7,a.tif\n2,9,b.tif",
    ],
)
def test_numbers_of_rows_are_not_exposures(text):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match="no exposure times"):
        read_exposures("a.csv")


def test_the_instrument_file_reads_exposures_by_name():
    times = [1, 2, 4, 8, 16, 32]
    np.save("masks.npy", np.ones((6, 4, 4)))
    Path("t.csv").write_text("led,time\n" + "".join(f"{40 - t},{t}\n" for t in times))
    sensing = {"kind": "masked-fourier", "masks": "masks.npy"}
    instrument = load_instrument({"sensing": sensing, "camera": {"exposure": "t.csv"}})
    assert instrument.camera.exposure.ravel().tolist() == times
