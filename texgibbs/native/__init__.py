"""The C kernel of sweeps, transport and projection. csrc/field.h describes its buffers."""

import importlib
import os
import platform
from types import ModuleType

_module: ModuleType | None
try:
    _module, _failure = importlib.import_module("texgibbs.native._kernel"), ""
except ModuleNotFoundError:
    _module, _failure = None, "the C kernel was not built, as the install found no working compiler"
except ImportError as error:
    _module, _failure = None, f"the C kernel does not load ({error})"


def missing() -> str | None:
    """Why the kernel cannot run and what to do about it, or None if it can."""
    if _module is not None:
        return None
    if platform.system() == "Windows":
        return (
            "the C kernel needs POSIX threads, which Windows lacks. Install texgibbs under WSL 2 "
            "(wsl --install), or use experiment=spectral, which needs no kernel."
        )
    return f"{_failure}. Install gcc or clang and Python's headers, then reinstall texgibbs."


def kernel() -> ModuleType:
    """The C module, once `missing` has said that it is there."""
    assert _module is not None
    return _module


def instruction_set() -> str:
    """`avx2` or `neon` where the processor has it, unless TEXGIBBS_PORTABLE=1; else `portable`."""
    wanted = os.environ.get("TEXGIBBS_PORTABLE", "0") in ("", "0")
    return _module.instruction_set() if wanted and _module is not None else "portable"
