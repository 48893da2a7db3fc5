"""The responses of all bases to what a sketch leaves of an image, kept up to date locally."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.filters.bank import correlate, transfer_function
from texgibbs.loops import Stateful
from texgibbs.memory import require_memory
from texgibbs.pictures.colour import to_grey
from texgibbs.sketch.dictionary import Dictionary, Sketch

Atom = tuple[int, int, int]  # base, y, x


class Residual(Stateful):
    """`responses[base, y, x]` is that base's inner product with the image less the `active` ones.

    Beyond its borders a picture that is not periodic is taken to be its mean grey. Bases are added
    one at a time, so this works on the CPU.
    """

    def __init__(
        self, image: Tensor, dictionary: Dictionary, periodic: bool, start: Sketch | None = None
    ) -> None:
        if not image.is_floating_point() or not image.isfinite().all():
            raise InputError("The image must hold floats, without NaNs; rescale it.")
        grey = to_grey(image[:1]).detach().float().cpu()
        self.dictionary, self.periodic, self.mean = dictionary, periodic, float(grey.mean())
        self.size = height, width = grey.shape[2], grey.shape[3]
        require_memory(1, self.size, 10 * len(dictionary), grey.device)
        self._kernels = [kernel.cpu() for kernel in dictionary.bank.kernels]
        self._window = dictionary.bank.window
        torus = (
            self.size
            if periodic
            else [next_fast_len(s + w, True) for s, w in zip(self.size, self._window, strict=True)]
        )
        centred = torch.nn.functional.pad(
            grey - self.mean, (0, torus[1] - width, 0, torus[0] - height)
        )
        self.responses = np.stack(
            [r[0, 0, :height, :width].numpy() for r in correlate(centred, self._kernels)]
        )
        self.energy = self.total = float(centred.square().sum())
        self.active: dict[Atom, float] = {}
        self._overlaps: dict[int, np.ndarray] = {}
        self._transfers: dict[tuple[int, int], Tensor] = {}
        if start is not None:
            for base, (y, x), weight in zip(
                start.bases.tolist(),
                start.places.tolist(),
                start.coefficients.tolist(),
                strict=True,
            ):
                self.set((base, y, x), weight)

    def without(self, atom: Atom) -> float:
        """The response of `atom` to the residual, were it not active."""
        return float(self.responses[atom]) + self.active.get(atom, 0.0)

    def set(self, atom: Atom, coefficient: float) -> list[tuple[slice, slice]]:
        """Give `atom` a coefficient; 0 makes it inactive. Returns the boxes that changed."""
        change = coefficient - self.active.get(atom, 0.0)
        if coefficient:
            self.active[atom] = coefficient
        else:
            self.active.pop(atom, None)
        if not change:
            return []
        self.energy += change * (change - 2 * float(self.responses[atom]))
        overlaps, boxes = self._overlap(atom[0]), []
        for rows, own_rows in self._spans(atom[1], overlaps.shape[1], self.size[0]):
            for columns, own_columns in self._spans(atom[2], overlaps.shape[2], self.size[1]):
                view = torch.from_numpy(self.responses[:, rows, columns])
                view.sub_(torch.from_numpy(overlaps[:, own_rows, own_columns]), alpha=change)
                boxes.append((rows, columns))
        return boxes

    def sketch(self) -> Sketch:
        """The active bases, in the order in which they came."""
        atoms = torch.tensor(list(self.active), dtype=torch.long).view(-1, 3)
        weights = torch.tensor(list(self.active.values()))
        return Sketch(
            self.dictionary, self.size, self.periodic, self.mean, atoms[:, 1:], atoms[:, 0], weights
        )

    def state_dict(self) -> dict[str, Any]:
        responses = torch.from_numpy(self.responses)
        return {"responses": responses, "active": list(self.active.items()), "energy": self.energy}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.responses, self.energy = state["responses"].numpy(), state["energy"]
        self.active = dict(state["active"])

    def _overlap(self, base: int) -> np.ndarray:
        """`(bases, h, w)`: the responses to `base` alone, which lies at the centre."""
        if base not in self._overlaps:
            sides = zip(self._kernels[base].shape[1:], self._window, self.size, strict=True)
            height, width = (
                min(next_fast_len(own + most, True), side if self.periodic else 2**30)
                for own, most, side in sides
            )
            if (height, width) not in self._transfers:
                transfers = [
                    transfer_function(kernel[0], (height, width)) for kernel in self._kernels
                ]
                self._transfers[height, width] = torch.stack(transfers)
            bank = self._transfers[height, width]
            responses = torch.fft.irfft2(bank * bank[base].conj(), (height, width))
            self._overlaps[base] = responses.roll((height // 2, width // 2), (1, 2)).numpy()
        return self._overlaps[base]

    def _spans(self, centre: int, length: int, side: int) -> Iterator[tuple[slice, slice]]:
        """The parts of a window that lie in the image: where they are in it, and in the window."""
        for turn in (-side, 0, side) if self.periodic else (0,):
            first = centre - length // 2 + turn
            low, high = max(0, first), min(side, first + length)
            if low < high:
                yield slice(low, high), slice(low - first, high - first)
