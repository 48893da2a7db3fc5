"""The `**options` of functions that take evidence as well as the engine."""

from texgibbs.evidence.keywords import Instrument, PhaseKeywords, ScanKeywords
from texgibbs.samplers.engine import Engine


class WithInstrument(Engine, Instrument):
    """The engine, and what took a scan."""


class WithScan(Engine, ScanKeywords):
    """The engine, and a scan."""


class WithPhaseEvidence(Engine, PhaseKeywords):
    """The engine, and all evidence of phases."""
