import gc
import os

import pytest
import torch

from texgibbs import example_image
from texgibbs.app.cli import NO_BUSY_WAITING

if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # each child process would compile texgibbs anew
os.environ |= NO_BUSY_WAITING  # for the workers, which start after this
torch.set_num_threads(1)  # the tests themselves run side by side


def pytest_collection_finish():
    """Hydra's many small objects would have the collector go through torch's again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_sessionfinish():
    gc.unfreeze()  # or Triton reports its objects as leaked


INTERPRETED = pytest.param("triton", marks=pytest.mark.outside)


@pytest.fixture(params=["torch", "native", "portable", INTERPRETED, "torch-cuda", "triton-cuda"])
def engine(request, monkeypatch):
    """A backend's name and its device. `portable` is the C kernel without AVX2 or NEON."""
    name, _, device = request.param.partition("-")
    if device and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")
    if name == "triton":
        pytest.importorskip("triton")
        if not device and torch.cuda.is_available():
            pytest.skip("Triton is compiled here, not interpreted")
    if name == "portable":
        monkeypatch.setenv("TEXGIBBS_PORTABLE", "1")
    return "native" if name == "portable" else name, device or "cpu"


@pytest.fixture(scope="session")
def gravel():
    return example_image("gravel")[..., :64, :64]
