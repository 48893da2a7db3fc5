"""Learned filters against the paper's bank, by the likelihood of pixels that neither has seen."""

from claims import seeded

import texgibbs

EXAMPLES, FILTERS = ("gravel", "grass"), ("learned", "frame")


def bits_table() -> list[list[str]]:
    """Bits a pixel of each photograph's lower half, under models of its upper half."""
    rows = [["photograph", *(f"`filters={each}`" for each in FILTERS)]]
    for name in EXAMPLES:
        upper, lower = texgibbs.example_image(name).chunk(2, 2)
        rows.append([name])
        for filters in FILTERS:
            model = texgibbs.fit_frame(upper, filters, levels=16, generator=seeded()).model
            log_z = texgibbs.log_partition(model, 48, chains=2, sweeps=1500, generator=seeded())
            low, high = texgibbs.bits_per_pixel(model, lower, log_z)[0].tolist()
            rows[-1].append(f"{low:.3f} to {high:.3f}")
    return rows
