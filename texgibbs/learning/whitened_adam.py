"""Adam, with a network's first convolution learned in the basis of whitened windows.

Neighbouring pixels are so alike that plain Adam hardly learns the fine detail of that layer.
"""

from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.models.local import LocalEnergy

RIDGE = 0.02  # of the windows' mean variance; whitening stops there
MEASURED_SIDE = 128


class WhitenedAdam(torch.optim.Adam):
    """The windows are those that the layer gets from the `exemplar`."""

    def __init__(self, energy: LocalEnergy, exemplar: Tensor, rate: float) -> None:
        super().__init__([p for p in energy.parameters() if p.requires_grad], rate, (0.5, 0.99))
        calls: list[tuple[nn.Conv2d, Tensor]] = []
        layers = [each for each in energy.modules() if isinstance(each, nn.Conv2d)]
        hooks = [
            each.register_forward_pre_hook(lambda m, x: calls.append((m, x[0]))) for each in layers
        ]
        with torch.no_grad():
            energy.terms(exemplar[..., :MEASURED_SIDE, :MEASURED_SIDE])
        for hook in hooks:
            hook.remove()
        self.layer: nn.Conv2d | None = None
        if calls and calls[0][0].groups == 1 and isinstance(calls[0][0].weight, nn.Parameter):
            self.layer, inputs = calls[0]
            windows = nn.functional.unfold(
                inputs.cpu(), self.layer.kernel_size, self.layer.dilation
            )[0]
            variances, axes = torch.linalg.eigh(torch.atleast_2d(windows.double().cov()))
            basis = axes * (variances + RIDGE * variances.mean() + 1e-12).rsqrt() @ axes.T
            self.basis, self.mean = basis.to(inputs), windows.mean(1).to(inputs)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        if self.layer is None or self.layer.weight.grad is None:
            return super().step(closure)
        weight, bias, slopes = self.layer.weight, self.layer.bias, self.layer.weight.grad.flatten(1)
        if bias is not None and bias.grad is not None:  # the bias makes up for the windows' mean
            slopes = slopes - bias.grad[:, None] * self.mean
        weight.grad, before = (slopes @ self.basis).view_as(weight), weight.clone()
        result = super().step(closure)
        change = (weight - before).flatten(1) @ self.basis
        weight.copy_(before + change.view_as(weight))
        if bias is not None and bias.grad is not None:
            bias -= change @ self.mean
        return result
