"""The keywords by which fits and samples take evidence.

Each has its type, its entry in their docstrings, and any default other than None.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypedDict

from texgibbs.evidence.points import Known
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.labels import LabelArray


class Instrument(TypedDict, total=False):
    """What took a scan."""

    zoom: Annotated[
        float | Sequence[float] | None,
        "An observed cell's length in the exemplar's sites, as one number or one for each axis; by "
        "default from the spacings of the files, or else 1. Only for phases may it be fractional.",
    ]
    blur: Annotated[
        float | None,
        "The deviation of the instrument's Gaussian blur, in the result's sites. By default it is "
        "estimated for phases, and otherwise 0.",
    ]
    noise: Annotated[
        float | None,
        "The deviation of its noise; by default estimated. For phases it is in the scan's own "
        "values, and otherwise white is 1.",
    ]


class ScanKeywords(Instrument, total=False):
    """The evidence that all matching models take."""

    observed: Annotated[
        Any,
        "A coarse, blurry or noisy scan, which every sample must explain; one of phases may be "
        "segmented. It sets the size, and the samples do not wrap. The detail that they gain is "
        "plausible, not recovered.",
    ]


class PhaseKeywords(ScanKeywords, total=False):
    """The evidence that phases take."""

    greys: Annotated[
        Sequence[float] | None, "Each phase's value in the scan; by default estimated."
    ]
    outside: Annotated[
        Any, "What in the scan is no specimen: a mask, a value or None. `auto` finds it.", "auto"
    ]
    background: Annotated[
        str | None,
        "`auto` removes the scan's cupping, drift and rings; `none` leaves them.",
        "auto",
    ]
    probabilities: Annotated[
        Sequence[Picture | LabelArray] | Picture | LabelArray | None,
        "For each phase, a map of its chance at each site; or one array of them all; or one map "
        "for two phases. `zoom` holds for these too.",
    ]
    known: Annotated[
        Known | None, "Rows of `[z,] y, x, phase`, where `phase` is a value as in the exemplar."
    ]
    origin: Annotated[
        Sequence[float] | None,
        "The coordinates of the first site's outer corner; for a map with north at the top, of "
        "either western corner. With it, `known` is in the units of the spacing.",
    ]
