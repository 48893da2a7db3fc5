"""Pictures, scans and labels are views of one reading, so they agree."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from texgibbs import InputNote, read_image
from texgibbs.io import read_labels
from texgibbs.io.images import read_scan

VALUES = np.random.default_rng(0).integers(0, 200, (12, 16, 3))


def deep_png(path):
    path.write_bytes(imagecodecs.png_encode((VALUES * 300).astype("u2")))
    return VALUES * 300


def turned_signed_stack(path):
    stack = np.moveaxis(np.tile(VALUES - 100, 3), 2, 0).astype("i2")
    tifffile.imwrite(path, stack, photometric="minisblack", extratags=[(274, "H", 1, 6)])
    return np.rot90(VALUES[..., :1] - 100, -1)


def inverted(path):
    tifffile.imwrite(path, VALUES[..., 0].astype("u1"), photometric="miniswhite")
    return VALUES[..., :1]


def floats(path):
    tifffile.imwrite(path, (VALUES[..., 0] * 7.5 - 900).astype("f4"))
    return VALUES[..., :1] * 7.5 - 900


def luma_and_chroma(path):
    image = Image.fromarray(VALUES.astype("u1")).convert("YCbCr")
    image.save(path, "TIFF", compression="tiff_lzw")
    return np.asarray(Image.open(path).convert("RGB"))


@pytest.mark.filterwarnings("ignore::texgibbs.InputNote")
@pytest.mark.parametrize(
    "write", [deep_png, turned_signed_stack, inverted, floats, luma_and_chroma]
)
def test_the_views_give_the_values_that_were_written(write, tmp_path):
    wanted = write(path := tmp_path / "file")
    labels, (scan, _) = read_labels(path).values, read_scan(path)
    assert np.array_equal(labels if labels.ndim == 3 else labels[0], wanted)
    assert scan.image.equal(read_image(path))
    own = scan.low + scan.span * scan.image[0].movedim(0, -1).double().numpy()
    assert own == pytest.approx(wanted, abs=0.01)


def test_a_note_points_at_the_callers_line(tmp_path):
    floats(tmp_path / "a.tif")
    with pytest.warns(InputNote) as notes:
        read_image(tmp_path / "a.tif")
    assert [each.filename for each in notes] == [__file__]
