"""Remarks to the user."""

import sys

from tqdm import tqdm


def note(text: str) -> None:
    """Tell the user something, above any progress bar."""
    tqdm.write(f"Note: {text}", file=sys.stderr)
