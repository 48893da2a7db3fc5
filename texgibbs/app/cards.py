"""Which device a run takes."""

import torch

from texgibbs.app.notes import note
from texgibbs.app.ranks import local_ranks
from texgibbs.app.settings.shared import Settings
from texgibbs.devices import CPU, failure
from texgibbs.errors import InputError


def choose_device(settings: Settings, job: int, may_differ: bool) -> torch.device:
    """The device that `settings` ask for, or the CPU and a note if that is allowed.

    `job` is the run's number among those that a launcher runs side by side. If `may_differ`, a
    named device that is gone counts as `auto`.
    """
    name = settings.device
    if name != "auto":
        device = _card(_parsed(name), job)
        if (reason := failure(device)) is None:
            if device.type != "mps" or settings.runs_on_mps:
                return device
            note("This experiment needs doubles or Gibbs sweeps, which mps lacks; it uses the CPU.")
            return CPU
        if not may_differ:
            raise InputError(
                f"There is no device {name!r} that works here ({reason}); "
                "use device=cpu or device=auto."
            )
    if not torch.cuda.is_available():
        return CPU
    device = _card(torch.device("cuda"), job)
    if reason := failure(device):
        note(
            f"{device} cannot run this build of torch ({reason}), so the CPU is used. An older "
            "card needs a build for an older CUDA; see pytorch.org."
        )
        return CPU
    return device


def _parsed(name: str) -> torch.device:
    try:
        return torch.device(name)
    except RuntimeError:
        raise InputError(
            f"There is no device {name!r}; give auto, cpu, cuda, cuda:N or mps."
        ) from None


def _card(device: torch.device, job: int) -> torch.device:
    """Give each rank a card of its own, and a sweep's jobs the cards in turn."""
    if device.type != "cuda" or not (cards := torch.cuda.device_count()):
        return device
    own, ranks = local_ranks()
    if ranks > (cards if device.index is None else 1):
        shared = f"there are {cards}" if device.index is None else f"all would take {device}"
        raise InputError(
            f"Each of the {ranks} ranks needs a GPU of its own, but {shared}. Start at most "
            f"{cards} with device=cuda, or use device=cpu."
        )
    return torch.device("cuda", (own + job) % cards) if device.index is None else device
