"""Estimating the noise in an observed picture of a known texture."""

import torch
from torch import Tensor

from texgibbs.evidence.observation import Observation

RINGS, MAX_SIDE = 12, 512  # of the spectrum, and of the part of a picture that is looked at
LEAST_NOISE = 0.002  # about the rounding of an 8-bit file


def estimate_noise(observation: Observation, texture: Tensor) -> float:
    """The noise's deviation, given `(channels, H, W)` sites of such a texture without noise.

    The observed power, ring by ring, is fitted by a multiple of the texture's own plus a constant.
    """
    from scipy import optimize  # slow to import

    values = _without_constant_regions(observation.values)
    middle = values.isfinite().all(0).nonzero().median(0).values
    first = (middle - MAX_SIDE // 2).minimum(torch.tensor(values.shape[1:]) - MAX_SIDE).clamp(min=0)
    values = values[:, *(slice(at, at + MAX_SIDE) for at in first.tolist())]
    cells = [side // zoom for side, zoom in zip(texture.shape[1:], observation.zoom, strict=True)]
    clean = Observation(torch.zeros(1, *cells), observation.zoom, observation.blur)
    got, expected = _ring_powers(values), _ring_powers(clean.predict(texture.cpu()))
    rings = (got > 0) & (expected > 0)
    if rings.sum() < 3:
        return LEAST_NOISE
    # Outer rings hold more frequencies, so their powers are the more precise.
    precision = torch.arange(1.0, RINGS + 1)[rings] ** 0.5
    terms = torch.stack([expected, torch.ones(RINGS)], 1)[rings] * (precision / got[rings])[:, None]
    return max(LEAST_NOISE, float(optimize.nnls(terms, precision)[0][1]) ** 0.5)


def noise_on_flat_regions(observation: Observation) -> float:
    """The noise's deviation in a picture of even patches, from its median finest Haar detail."""
    details = _without_constant_regions(observation.values).diff(dim=1).diff(dim=2).abs() / 2
    return max(LEAST_NOISE, float(details.nanmedian()) / 0.6745)


def _without_constant_regions(values: Tensor) -> Tensor:
    """`(channels, H, W)` with NaN where there is no noise at all, as on a zeroed background.

    If only thin lines would be left, those are the edges in a clean picture, and all of it stays.
    """
    from scipy import ndimage  # slow to import

    own, window = values.cpu().nan_to_num(0).numpy(), (1, 3, 3)
    flat = (ndimage.maximum_filter(own, window) == ndimage.minimum_filter(own, window)).all(0)
    flat = ndimage.maximum_filter(ndimage.minimum_filter(flat, 3), 5)
    varied = ~flat & values.isfinite().all(0).cpu().numpy()
    if ndimage.minimum_filter(varied, 9).sum() <= varied.sum() / 4:
        return values.cpu()
    return values.cpu().masked_fill(torch.from_numpy(flat), torch.nan)


def _ring_powers(values: Tensor) -> Tensor:
    """The mean power in rings of frequency. A window keeps the borders from leaking into them."""
    rows, columns = (torch.hann_window(n + 2, False)[1:-1] ** 0.5 for n in values.shape[1:])
    window = rows[:, None] * columns * values.isfinite().all(0)
    centred = (values - values.nanmean((1, 2), True)).nan_to_num(0, 0, 0)
    power = torch.fft.fft2(centred * window).abs().square().mean(0) / window.square().sum()
    down, across = (torch.fft.fftfreq(n) for n in values.shape[1:])
    ring = (down[:, None].hypot(across) * RINGS / 0.71).long().flatten()
    return ring.bincount(power.flatten(), RINGS) / ring.bincount(minlength=RINGS).clamp(min=1)
