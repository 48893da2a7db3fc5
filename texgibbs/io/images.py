"""Pictures on disk, as `(1, channels, H, W)` floats in [0, 1]."""

import zlib
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import tifffile
import torch
from imagecodecs import png_encode
from PIL import Image, PngImagePlugin
from torch import Tensor

from texgibbs import moved
from texgibbs.errors import InputError, warn
from texgibbs.files import PathLike, existing_file, replacing
from texgibbs.io.decoding import read_stored, reading
from texgibbs.io.labels import labels_of
from texgibbs.io.pixels import Decoded, Shown, pixels_of, shown
from texgibbs.io.stored import Stored
from texgibbs.pictures.convert import Picture, as_tensor
from texgibbs.pictures.masks import painted

EXAMPLES = ("gravel", "grass", "brick")
COLOUR_EXAMPLES = {"tissue": "ihc"}
PNG_HEADER = 33  # bytes, with the first chunk
DEEP_SUFFIXES = ".png", ".tif", ".tiff"


def read_image(path: PathLike) -> Tensor:
    """Read any common image file, or `.npy`. docs/formats.md says how each kind is scaled.

    What is left out or rescaled is reported as an `InputNote` warning.

    Args:
        path: The file.

    Returns:
        `(1, 1 or 3, H, W)` float32 in [0, 1], upright.

    Raises:
        InputError: The file is missing, damaged, too large or not an image, or holds NaNs.
    """
    file, _, decoded = _decoded(path, "image")
    if not np.isfinite(decoded.pixels).all():
        raise InputError(f"{file} holds NaNs or a no-data value; replace them with numbers.")
    if (picture := shown(file, decoded)).known is not None:
        warn(f"{file.name} has transparency; it is ignored, and the stored colours are read.")
    return picture.image


def read_picture(path: PathLike, transparency: bool = True) -> tuple[Tensor, Tensor | None]:
    """`read_image`'s result, and the `(H, W)` mask of its known pixels if some are not.

    NaNs and no-data values are unknown, and so is what is transparent if `transparency` counts.
    """
    picture, _ = read_shown(path, transparency)
    return picture.image, picture.known


def read_shown(path: PathLike, transparency: bool = True) -> tuple[Shown, Stored]:
    """`read_picture` with all else that is known of it, and what its file holds."""
    file, stored, decoded = _decoded(path, "image")
    return shown(file, decoded, transparency), stored


def read_scan(path: PathLike, transparency: bool = True) -> tuple[Shown, Stored]:
    """A picture that was measured, with NaN where it is unknown; and what its file holds."""
    file, stored, decoded = _decoded(path, "image")
    # Noise takes floats beyond black and white, and they must not be rescaled for that.
    seen = decoded.pixels[np.isfinite(decoded.pixels)]
    noisy = stored.values.dtype.kind == "f" and seen.size and 0 <= seen.mean() <= 1
    scan = shown(file, decoded, transparency, bounded=not noisy)
    image = scan.image if scan.known is None else scan.image.where(scan.known, torch.nan)
    return replace(scan, image=image), stored


def read_map(path: PathLike) -> Tensor:
    """`(1, 1 to 4, H, W)`: a material's map, which may hold data in the place of alpha."""
    return read_shown_map(path)[0]


def read_shown_map(path: PathLike) -> tuple[Tensor, Shown, Stored]:
    """`read_map`, the view of its colours, and what its file holds."""
    file, stored, decoded = _decoded(path, "map", 1)
    planes = [(view := shown(file, replace(decoded, alpha=None))).image]
    if decoded.extra is not None and not (decoded.extra == 1).all():
        planes.append(shown(file, Decoded(decoded.extra)).image)
    return torch.cat(planes, 1), view, stored


def read_mask(path: PathLike) -> Tensor:
    """Read a mask that was painted in white, in any one colour, as 0 and 1, or in alpha.

    Args:
        path: The file. It may also be a picture from which the hole was erased.

    Returns:
        `(H, W)`, true on the hole.

    Raises:
        InputError: The file is missing or damaged, or is a photograph.
    """
    file, stored, decoded = _decoded(path, "mask")
    pixels = np.nan_to_num(np.atleast_3d(decoded.pixels), nan=1)
    if (
        decoded.frames == 1
        and decoded.alpha is None
        and not decoded.left_out
        and min(pixels.shape[:2]) > 4
    ):
        # Scaling moves the zero of a signed type, and an inverting table is only for display.
        labels = labels_of(file, stored)
        pixels = labels.values if labels.inverted or labels.values.dtype.kind == "i" else pixels
    colours = np.broadcast_to(pixels, (*pixels.shape[:2], 3))
    planes = colours if decoded.alpha is None else np.dstack([colours, decoded.alpha])
    return painted(torch.from_numpy(planes.astype(np.float32)).movedim(2, 0))


def _decoded(path: PathLike, what: str, spare: int = 0) -> tuple[Path, Stored, Decoded]:
    file = existing_file(path, what)
    with reading(file):
        decoded = pixels_of(file, stored := read_stored(file))
    if decoded.frames > 1:
        warn(f"{file.name} has {decoded.frames} pages or frames; only the first is read.")
    if decoded.left_out > spare:
        read = "as RGB, the first three are" if decoded.pixels.shape[2] == 3 else "the first is"
        count = decoded.left_out + decoded.pixels.shape[2]
        warn(f"{file.name} has {count} channels; {read} read. Save any other by itself.")
    return file, stored, decoded


def write_image(
    image: Picture,
    path: PathLike,
    *,
    bits: int = 8,
    alpha: Tensor | None = None,
    profile: bytes | None = None,
) -> None:
    """Write one picture. A failed write leaves what was there.

    Args:
        image: Floats in [0, 1], as `(1, C, H, W)`, `(C, H, W)`, `(H, W, 3)` or `(H, W)`. Values
            beyond are clipped, with an `InputNote` unless they are few and near.
        path: Its suffix gives the format.
        bits: 8, or 16 for PNG and TIFF files.
        alpha: `(H, W)` floats in [0, 1] to store as a further channel.
        profile: An ICC colour profile. One for another colour space than the picture's is left out.

    Raises:
        InputError: The image has another shape, holds integers or NaNs, or lies largely outside [0,
            1]; or the format is unknown.
    """
    image = as_tensor(image, "image").cpu()
    last = image.ndim == 3 and image.shape[0] not in (1, 3) and image.shape[2] in (1, 3)
    pixels = (image.permute(2, 0, 1) if last else image)[(None,) * (4 - image.ndim)]
    if pixels.ndim != 4 or len(pixels) != 1 or pixels.shape[1] not in (1, 3):
        raise InputError(f"The image has shape {tuple(image.shape)}; give (1, 1 or 3, H, W).")
    if not pixels.is_floating_point() or pixels.isnan().any():
        raise InputError(
            "The image must hold floats in [0, 1]; model.greys turns levels into them."
        )
    _check_range(pixels)
    suffix = Path(path).suffix.lower()
    if bits not in (8, 16) or (bits == 16 and suffix not in DEEP_SUFFIXES):
        raise InputError(f"bits is {bits!r}; give 8, or 16 for a PNG or TIFF file.")
    if Image.registered_extensions().get(suffix) not in Image.SAVE:
        raise InputError(f"The name {path} gives no image format; end it in .png or .tif.")
    if alpha is not None:
        pixels = torch.cat([pixels, alpha.detach().cpu().view_as(pixels[:, :1])], 1)
    values = (pixels[0].double().clamp(0, 1) * (2**bits - 1)).round().permute(1, 2, 0).squeeze(2)
    samples = np.ascontiguousarray(values.numpy(), f"uint{bits}")
    colour = pixels.shape[1] >= 3
    profile = profile if profile and profile[16:20] == (b"RGB " if colour else b"GRAY") else None
    with replacing(path) as scratch:
        if bits == 16 and suffix == ".png":
            data = png_encode(samples)
            with scratch.open("wb") as stream:
                stream.write(data[:PNG_HEADER])
                if profile:
                    PngImagePlugin.putchunk(stream, b"iCCP", b"ICC\0\0" + zlib.compress(profile))
                stream.write(data[PNG_HEADER:])
        elif bits == 16:
            photometric = "rgb" if colour else "minisblack"
            tifffile.imwrite(scratch, samples, photometric=photometric, iccprofile=profile)
        else:
            Image.fromarray(samples).save(scratch, icc_profile=profile)


def _check_range(pixels: Tensor) -> None:
    """A slight overshoot is clipped. A picture on another scale would be wiped out by that."""
    beyond = (pixels - pixels.clamp(0, 1)).abs().float()
    span = f"The image spans {float(pixels.min()):g} to {float(pixels.max()):g}"
    if (beyond > 0.1).float().mean() > 0.25:
        raise InputError(f"{span}; rescale it to [0, 1], as by / 255, or clamp it yourself.")
    if beyond.max() > 1 or (beyond > 0.01).float().mean() > 0.02:
        warn(f"{span}; it is clipped to [0, 1].")


def example_image(name: str = "gravel") -> Tensor:
    """Load one of scikit-image's free photographs, halved.

    Args:
        name: `gravel`, `grass`, `brick`, or the stained section `tissue`, which is in colour.

    Returns:
        `(1, 1 or 3, 256, 256)` in [0, 1].

    Raises:
        InputError: There is no such example.
    """
    if name not in (known := (*EXAMPLES, *COLOUR_EXAMPLES)):
        raise InputError(f"There is no example {name!r}; choose {', '.join(known)}.")
    # skimage.data would import its readers and much of SciPy, only to open this file.
    with Image.open(
        f"{resources.files('skimage')}/data/{COLOUR_EXAMPLES.get(name, name)}.png"
    ) as file:
        pixels = np.atleast_3d(np.array(file))
    whole = torch.from_numpy(pixels).permute(2, 0, 1)[None].float().contiguous()
    return torch.nn.functional.avg_pool2d(whole, 2).round() / 255


__getattr__ = moved.forwarder(__name__)
