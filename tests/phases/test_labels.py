"""Labels come back as they were, however they were saved."""

import base64
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from texgibbs import InputError, InputNote
from texgibbs.io import read_known, read_labels, write_labels
from texgibbs.phases.reconstruction.labelling import labelled
from texgibbs.pictures.labels import as_label_arrays

FIELDS = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(3, 192, 192)), (0, 7, 7))
LABELS = FIELDS.argmax(0)
GREYS = np.array([0, 128, 255], np.uint8)
COLOURS = np.array([[0, 40, 200], [30, 200, 60], [220, 30, 30]], np.uint8)
VOLUME = np.random.default_rng(0).integers(3, size=(5, 6, 7))


@pytest.mark.parametrize("values", [GREYS, COLOURS], ids=["grey", "colour"])
@pytest.mark.parametrize("damage", ["jpeg", "blur", "halved"])
def test_damaged_labels_are_recovered_with_no_false_rims(values, damage, tmp_path):
    picture, wanted = Image.fromarray(values[LABELS]), LABELS
    if damage == "blur":
        picture = Image.fromarray(ndimage.gaussian_filter(values[LABELS], 1, axes=(0, 1)))
    if damage == "halved":
        picture, wanted = picture.reduce(2), LABELS[::2, ::2]
    picture.save(file := tmp_path / ("a.jpg" if damage == "jpeg" else "a.png"))
    with pytest.warns(InputNote, match="recovered"):
        [labels], found = labelled([read_labels(file)], None, None)
    np.testing.assert_allclose(found.table.squeeze(), values, atol=2)
    assert (labels == wanted).mean() > (0.93 if damage == "halved" else 0.98)
    assert ((labels == 1) & ~ndimage.maximum_filter(wanted == 1, 9)).mean() < 0.001


def test_a_thin_middle_phase_is_not_taken_for_a_smoothed_edge():
    inside = FIELDS[0] > 0
    coated = inside.astype(np.uint8) + ndimage.binary_dilation(inside)
    assert np.array_equal(labelled(as_label_arrays(coated), None, None)[0][0], coated)


def test_a_photograph_is_refused_unless_it_is_to_be_split(gravel):
    with pytest.raises(InputError, match="levels=2"):
        labelled(as_label_arrays(gravel), None, None)
    with pytest.warns(InputNote, match="split"):
        [labels], _ = labelled(as_label_arrays(gravel), 3, None)
    assert gravel[0, 0][labels == 0].max() < gravel[0, 0][labels == 1].min()


@pytest.mark.parametrize(
    "values",
    [
        GREYS,
        COLOURS,
        np.array([0, 1, 2]),
        np.array([-5, 0, 900], "i2"),
        np.array([0, 0.5, 1], "f4"),
    ],
)
def test_volumes_are_written_for_fiji_numpy_and_paraview(values, tmp_path):
    for suffix in "tif", "npy", "vti":
        write_labels(values[VOLUME], tmp_path / f"v.{suffix}")
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        assert (tiff.imagej_metadata["slices"], tiff.series[0].axes[:3]) == (5, "ZYX")
        assert np.array_equal(tiff.asarray(), values[VOLUME])
    for suffix in "tif", "npy":
        assert np.array_equal(
            read_labels(tmp_path / f"v.{suffix}").values.squeeze(), values[VOLUME]
        )
    grid = ElementTree.parse(tmp_path / "v.vti").find("ImageData")
    assert grid.get("WholeExtent") == "0 7 0 6 0 5"
    assert base64.b64decode(grid.findtext(".//DataArray"))[8:] == values[VOLUME].tobytes()


def test_vtks_own_reader_opens_a_volume(tmp_path):
    reader = vtkXMLImageDataReader()
    for values in GREYS, COLOURS, np.array([-1, 0.5, 2]):
        write_labels(values[VOLUME], tmp_path / "v.vti")
        reader.SetFileName(str(tmp_path / "v.vti"))
        reader.Modified()
        reader.Update()
        grid = reader.GetOutput()
        cell = grid.ComputeCellId([6, 2, 1])
        assert np.array_equal(
            grid.GetCellData().GetScalars().GetTuple(cell), values[VOLUME][1, 2, 6].ravel()
        )


@pytest.mark.parametrize("suffix", ["png", "tif", "gif", "bmp"])
def test_a_palette_picture_keeps_its_indices_and_colours(suffix, tmp_path):
    picture = Image.fromarray(LABELS.astype(np.uint8))
    picture.putpalette(COLOURS[::-1].tobytes())
    picture.save(tmp_path / f"a.{suffix}")
    [labels], values = labelled([read_labels(tmp_path / f"a.{suffix}")], None, None)
    assert values.number_of("#dc1e1e") == values.number_of(0) == 0
    write_labels(values.array(labels), tmp_path / "b.png")
    with Image.open(tmp_path / "b.png") as again:
        assert np.array_equal(again, LABELS)
        assert np.array_equal(again.convert("RGB"), COLOURS[::-1][LABELS])


@pytest.mark.parametrize(
    "text",
    [
        "y,x,phase\n1,20,0.5\n3,4,1",
        "1,20,0.5\n3,4,1",
        "Wells\nname;X;Y;Phase\nA;20;1;0,5\nB;4;3;1",
        "y  x phase\n 1 20 .5\n 3  4 1\n",
    ],
)
def test_known_points_are_read_from_any_usual_table(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, "utf-16")
    with warnings.catch_warnings(action="ignore", category=InputNote):
        assert read_known(tmp_path / "a.csv") == [[1, 20, 0.5], [3, 4, 1]]
