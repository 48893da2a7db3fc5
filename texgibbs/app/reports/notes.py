"""Remarks to the user."""

import sys
from collections.abc import Iterable

from tqdm import tqdm


def note(text: str) -> None:
    """Tell the user something, above any progress bar."""
    tqdm.write(f"Note: {text}", file=sys.stderr)


def note_unused(keys: Iterable[str]) -> None:
    """Tell the user of keys that were given in vain."""
    for key in sorted(keys):
        note(f"{key} has no effect in this run.")
