"""What kind of sweeps made a Gibbs model's pictures, and whether the plain ones have mixed."""

import math
from typing import Any

from texgibbs.app.reports.notes import note
from texgibbs.samplers.diagnostics import EFFECTIVE_PER_CHAIN, MAX_R_HAT
from texgibbs.samplers.sweeps import SweepRecord


class SweepSummary(SweepRecord):
    """A record of sweeps that can report itself."""

    def report(self) -> tuple[dict[str, Any], list[str]]:
        """Figures for metrics.json, and closing lines. Chains that have not mixed get a note."""
        plain = 0 if self.plain is None else self.plain.sweeps
        metrics: dict[str, Any] = {"steered_sweeps": self.steered, "plain_sweeps": plain}
        if not plain:
            line = (
                "Learning steered the picture up to its last sweep, so it is no exact sample. "
                "For sweeps under fixed potentials, use experiment=sample steer=0."
            )
        elif self.steered:
            line = (
                f"The first {self.steered} sweeps were steered: they went on learning. Only the "
                f"last {plain} are plain, exact sweeps of the model."
            )
        else:
            line = f"All {plain} sweeps are plain, exact sweeps of the model."
        lines = [line] if plain or self.steered else []
        if self.plain is None or (found := self.plain.mixing()) is None:
            return metrics, lines
        figures = {"r_hat": found.r_hat, "effective_samples": found.effective_samples}
        figures["tail_samples"] = found.tail_samples
        metrics |= {key: value if math.isfinite(value) else None for key, value in figures.items()}
        if found.chains == 1:
            line = "Each chain has its own guide; sweeps=auto adds chains that can show mixing."
            return metrics | {"mixed": False}, [*lines, line]
        if math.isnan(found.r_hat):
            return metrics, [
                *lines,
                "The chains are constant, or their energy is infinite, so they cannot show mixing.",
            ]
        lines.append(
            f"Over their second half the energy and the brightness have an R-hat of at most "
            f"{found.r_hat:.3f}, and at least {found.effective_samples:.0f} effective samples in "
            f"the bulk and {found.tail_samples:.0f} in the tails."
        )
        if not found.is_good and not self.plain.until_mixed:
            note(
                f"The chains have not been shown to mix; that takes an R-hat of at most "
                f"{MAX_R_HAT} and {EFFECTIVE_PER_CHAIN * found.chains} effective samples. Give "
                "more sweeps, or sweeps=auto, before you take the pictures as draws from the model."
            )
        return metrics | {"mixed": found.is_good}, lines
