"""Pictures on disk, as `(1, channels, H, W)` floats in [0, 1]."""

import warnings
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image, ImageOps
from torch import Tensor

from texgibbs.errors import InputError, InputNote
from texgibbs.io.files import PathLike, existing_file, replacing
from texgibbs.memory import MOST_PIXELS

EXAMPLES = ("gravel", "grass", "brick")
SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".avif"),
    *(".pbm", ".pgm", ".ppm", ".pnm", ".pfm", ".jp2", ".tga", ".npy"),
}
BITS_PER_SAMPLE, PHOTOMETRIC, SAMPLE_FORMAT = 258, 262, 339  # TIFF tags


def read_image(path: PathLike) -> Tensor:
    """`(1, 1 or 3, H, W)` float32 in [0, 1], upright, from any common image file or `.npy`.

    docs/formats.md says how each kind is scaled. What is left out (transparency, further pages)
    or rescaled is reported as an `InputNote` warning.
    """
    file = existing_file(path, "image")
    try:
        pixels = _from_array(file) if file.suffix.lower() == ".npy" else _from_picture(file)
    except (InputError, InputNote):
        raise
    except Image.DecompressionBombError:
        raise _too_large(file) from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(
            f"{file} is truncated, damaged or not an image; save it again as PNG or TIFF."
        ) from error
    if not np.isfinite(pixels).all():
        raise InputError(f"{file} holds NaNs or infinities; replace them with numbers.")
    low, high = float(pixels.min()), float(pixels.max())
    if low < 0 or high > 1:
        _note(f"{file.name} spans {low:g} to {high:g}; that range is mapped onto 0 to 1.")
        pixels = (pixels.astype(np.float64) - low) / (high - low or 1)
    pixels = np.atleast_3d(pixels)
    if (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    return torch.from_numpy(np.ascontiguousarray(pixels.transpose(2, 0, 1), np.float32))[None]


def write_image(image: Tensor, path: PathLike, *, bits: int = 8) -> None:
    """Write one `(1, C, H, W)`, `(C, H, W)` or `(H, W)` image of floats in [0, 1].

    The suffix gives the format. `bits=16` is for grey PNG, TIFF and PGM files.
    """
    pixels = image.detach().cpu()[(None,) * (4 - image.ndim)]
    if pixels.ndim != 4 or len(pixels) != 1 or pixels.shape[1] not in (1, 3):
        raise InputError(f"The image has shape {tuple(image.shape)}; give (1, 1 or 3, H, W).")
    if not pixels.is_floating_point() or pixels.isnan().any():
        raise InputError(
            "The image must hold floats in [0, 1]; model.greys turns levels into them."
        )
    if bits not in (8, 16) or (bits == 16 and pixels.shape[1] == 3):
        raise InputError(f"bits is {bits!r}; give 8, or 16 for a grey image.")
    if Path(path).suffix.lower() not in Image.registered_extensions():
        raise InputError(f"The name {path} gives no image format; end it in .png or .tif.")
    values = (pixels[0].double().clamp(0, 1) * (2**bits - 1)).round().permute(1, 2, 0).numpy()
    values = values.astype(f"uint{bits}")
    with replacing(path) as scratch:
        Image.fromarray(values[..., 0] if values.shape[2] == 1 else values).save(scratch)


def is_image_name(path: Path) -> bool:
    """Whether the suffix is that of a picture which `read_image` takes."""
    return path.suffix.lower() in SUFFIXES


def example_image(name: str = "gravel") -> Tensor:
    """One of scikit-image's CC0 photographs `gravel`, `grass` and `brick`, halved to 256×256."""
    from skimage import data  # slow to import, and seldom needed

    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}; choose {', '.join(EXAMPLES)}.")
    whole = torch.from_numpy(getattr(data, name)()).float()[None, None]
    return torch.nn.functional.avg_pool2d(whole, 2).round() / 255


def _from_picture(file: Path) -> NDArray:
    with warnings.catch_warnings():
        # Pillow warns of odd metadata and of large pictures; MOST_PIXELS is the limit here.
        warnings.simplefilter("ignore")
        with Image.open(file) as opened:
            if opened.width * opened.height > MOST_PIXELS:
                raise _too_large(file)
            frames, tags = getattr(opened, "n_frames", 1), dict(getattr(opened, "tag_v2", {}))
            image = ImageOps.exif_transpose(opened)
        see_through = image.has_transparency_data and _is_see_through(image)
        pixels = _scaled(image, tags)
    if frames > 1:
        _note(f"{file.name} has {frames} pages or frames; only the first is read.")
    if see_through:
        _note(f"{file.name} has transparency; it is ignored, and the stored colours are read.")
    return pixels


def _is_see_through(image: Image.Image) -> bool:
    if image.mode.startswith("I"):
        return bool((np.asarray(image) == image.info["transparency"]).any())
    return bool(np.asarray(image.convert("RGBA"))[..., 3].min() < 255)


def _scaled(image: Image.Image, tags: dict) -> NDArray:
    """Pillow's `convert` clips deep greys to 255, so they are scaled here."""
    if image.mode == "F":
        return np.asarray(image)
    if not image.mode.startswith("I"):
        grey = image.mode in ("1", "L", "LA")
        return np.asarray(image.convert("L" if grey else "RGB")) / np.float32(255)
    values, bits = np.asarray(image), int(np.max(tags.get(BITS_PER_SAMPLE, 16)))
    if np.max(tags.get(SAMPLE_FORMAT, 1)) == 2:
        values = values + 2.0 ** (bits - 1)
    elif bits == 32:
        values = values.view(np.uint32)
    scaled = values / (2.0**bits - 1)
    return 1 - scaled if tags.get(PHOTOMETRIC) == 0 else scaled


def _from_array(file: Path) -> NDArray:
    array = np.load(file, allow_pickle=False, mmap_mode="r").squeeze()
    if array.ndim == 3 and array.shape[2] > 4:
        array = array.transpose(1, 2, 0)
    array = np.atleast_2d(array)
    if array.size < 2 or array.shape[2:] not in ((), (3,), (4,)) or array.dtype.kind not in "biuf":
        raise InputError(
            f"{file} holds {array.dtype} in shape {array.shape}; "
            "save numbers as (length,), (H, W), (H, W, 3) or (3, H, W)."
        )
    if array.shape[0] * array.shape[1] > MOST_PIXELS:
        raise _too_large(file)
    if array.shape[2:] == (4,):
        _note(f"{file.name} has a fourth channel; it is taken for transparency, and ignored.")
        array = array[..., :3]
    if array.dtype.kind in "iu" and array.dtype.itemsize <= 2:
        limits = np.iinfo(array.dtype)
        return (array - float(limits.min)) / (limits.max - limits.min)
    if array.dtype.kind in "iu" and array.min() >= 0 and 1 < array.max() <= 255:
        return array / 255
    return np.array(array, np.float64)


def _too_large(file: Path) -> InputError:
    return InputError(
        f"{file} has more than {MOST_PIXELS // 10**6} megapixels; crop it or shrink it."
    )


def _note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=4)
