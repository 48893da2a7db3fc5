"""The fused GPU sweep: gathering, the energies of all levels, the draw and the update.

For pairs, a program takes many sites of one colour class. For filters, it visits the pixels of one
tile in turn. Unlike the C kernel it skips no responses, since its threads run in lockstep.
"""

import triton
import triton.language as tl

from texgibbs.models import fixed_point
from texgibbs.samplers.backends import interface

ALMOST_ONE = tl.constexpr(interface.ALMOST_ONE)
LINEAR_BITS = tl.constexpr(fixed_point.LINEAR_BITS)
HALF_WORD = tl.constexpr(fixed_point.HALF_WORD)
POWER_BITS = tl.constexpr(2 * (fixed_point.ANALYSER_BITS - fixed_point.HALF_WORD))


@triton.jit
def _places(table, taps, tap, responses, y, x, height, width):
    """`(walks, block)` pointers to the responses that the pixels touch. dy and dx are ≥ 0."""
    plane = tl.load(table + taps + tap).to(tl.int64)
    row = y[:, None] + tl.load(table + 4 * taps + tap)[None, :]
    column = x[:, None] + tl.load(table + 5 * taps + tap)[None, :]
    row = tl.where(row >= height, row - height, row)
    column = tl.where(column >= width, column - width, column)
    return responses[:, None] + (plane[None, :] * height + row) * width + column


@triton.jit
def _bins(even, odd, last, ANALYSERS: tl.constexpr):
    bins = _amplitude(even, odd) if ANALYSERS else even >> LINEAR_BITS
    return tl.minimum(tl.maximum(bins, 0), last)


@triton.jit
def _rises(changes, even, odd, even_tap, odd_tap, last, rows, before, ANALYSERS: tl.constexpr):
    """`(walks, choices, block)`: what each change adds to each response's potential."""
    even = even[:, None, :] + changes[:, :, None] * even_tap[None, None, :]
    odd = odd[:, None, :] + changes[:, :, None] * odd_tap[None, None, :]
    after = tl.load(rows[:, None, :] + _bins(even, odd, last[None, None, :], ANALYSERS))
    return after - before[:, None, :]


@triton.jit
def _sum_taps(
    lower, upper, low_changes, high_changes, first, end, table, taps, cache, potentials, bins,
    live, y, x, height, width, area,
    ANALYSERS: tl.constexpr, BLOCK: tl.constexpr, UPPER: tl.constexpr,
):  # fmt: skip
    """Add the rises of some taps. Sums stay per lane, so the loop needs no exchange of threads."""
    while first < end:
        tap = first + tl.arange(0, BLOCK)
        at = _places(table, taps, tap, cache, y, x, height, width)
        rows = potentials[:, None] + tl.load(table + tap)[None, :] * bins
        last = tl.load(table + 3 * taps + tap)
        even, even_tap = tl.load(at, mask=live[:, None], other=0), tl.load(table + 6 * taps + tap)
        odd, odd_tap = even, even_tap
        if ANALYSERS:
            odd = tl.load(at + area, mask=live[:, None], other=0)
            odd_tap = tl.load(table + 7 * taps + tap)
        before = tl.load(rows + _bins(even, odd, last[None, :], ANALYSERS))
        lower += _rises(low_changes, even, odd, even_tap, odd_tap, last, rows, before, ANALYSERS)
        if UPPER:
            upper += _rises(
                high_changes, even, odd, even_tap, odd_tap, last, rows, before, ANALYSERS
            )
        first += BLOCK
    return lower, upper


@triton.jit
def _draw(lower, upper, uniform, old, levels, LOWER: tl.constexpr, UPPER: tl.constexpr):
    """The level at which the distribution of these `(walks, choices)` energies passes `uniform`.

    A negative `uniform` over-relaxes from the `old` level.
    """
    level, least = tl.arange(0, LOWER)[None, :], tl.min(lower, 1)
    if UPPER:
        least = tl.minimum(least, tl.min(upper, 1))
    weights = tl.where(level < levels, tl.exp(least[:, None] - lower), 0.0)
    low = tl.cumsum(weights, 1)
    total = tl.max(low, 1)
    present = tl.sum(tl.where(level == old[:, None], low + uniform[:, None] * weights, 0.0), 1)
    if UPPER:
        above = LOWER + tl.arange(0, UPPER)[None, :]
        more = tl.where(above < levels, tl.exp(least[:, None] - upper), 0.0)
        high = tl.cumsum(more, 1) + total[:, None]
        total = tl.max(high, 1)
        present += tl.sum(tl.where(above == old[:, None], high + uniform[:, None] * more, 0.0), 1)
    threshold = tl.where(uniform < 0, (total - present) * ALMOST_ONE, uniform * total)[:, None]
    # A tree scan's sums need not rise in order, so counting them could pick a level of no weight.
    first = tl.min(tl.where((weights > 0) & (low > threshold), level, levels), 1)
    last = tl.max(tl.where(weights > 0, level, 0), 1)
    if UPPER:
        first = tl.minimum(
            first, tl.min(tl.where((more > 0) & (high > threshold), above, levels), 1)
        )
        last = tl.maximum(last, tl.max(tl.where(more > 0, above, 0), 1))
    return tl.minimum(first, last)


@triton.jit
def _cells(spans, shares, y, x, live, height, columns, most, CELLS: tl.constexpr):
    """`(walks, CELLS)`: the observed cells that see each pixel, and its share in them or else 0."""
    down, across = tl.arange(0, CELLS)[None, :] // most, tl.arange(0, CELLS)[None, :] % most
    row, column = tl.where(live, y, 0)[:, None], height + 1 + tl.where(live, x, 0)[:, None]
    inside = live[:, None] & (down < most)
    share = tl.load(shares + row * most + down, mask=inside, other=0.0)
    share *= tl.load(shares + column * most + across, mask=inside, other=0.0)
    return (tl.load(spans + 2 * row) + down) * columns + tl.load(spans + 2 * column) + across, share


@triton.jit
def _external(changes, old, live, row, field, greys, slope, curvature, CELLS: tl.constexpr):
    """`(walks, choices)`: what the field and the observation add to each change's energy."""
    rises, level = tl.zeros(changes.shape, tl.float32), old[:, None]
    if field is not None:
        at_level = field + row[:, None] + level
        rises += tl.load(at_level + changes, mask=live[:, None], other=0.0)
        rises -= tl.load(at_level, mask=live[:, None], other=0.0)
    if CELLS:
        step = tl.load(greys + level + changes) - tl.load(greys + level)
        rises += step * (step * curvature[:, None] / 2 - slope[:, None])
    return rises


# Triton would compile anew whenever one of these became 1, or a multiple of 16.
SIZES = (
    "chains", "planes", "height", "width", "levels", "bins", "potentials_stride", "linear",
    "taps", "walks", "length", "rows", "columns", "most",
)  # fmt: skip


@triton.jit(do_not_specialize=SIZES)
def walk(
    images, free, responses, table, potentials, sites, uniforms, jumps, energies,
    chains, planes, height, width, levels, bins, potentials_stride, linear, taps, walks, length,
    field, greys, residuals, weights, spans, shares, rows, columns, most,
    CELLS: tl.constexpr, MOVE: tl.constexpr, WALKS: tl.constexpr, BLOCK: tl.constexpr,
    LOWER: tl.constexpr, UPPER: tl.constexpr,
):  # fmt: skip
    """Each program takes WALKS of the `chains × walks` rows of `sites`, one pixel after another.

    `sites` is `(walks, length)`, padded with −1; no window may hold pixels of two rows. `table`
    is `tap_table`'s: `linear` taps and then the analysers', each padded to whole blocks with zeros.
    `potentials_stride` is 0 if all chains share their potentials. The levels are split into two
    blocks, of LOWER and UPPER. MOVE is 0 for Gibbs, 1 for Metropolis, and 2 to write `energies`.
    `field` may be None. CELLS is 0 without an observation; observed.py describes its buffers.
    """
    task = tl.program_id(0) * WALKS + tl.arange(0, WALKS)
    chain = (task // walks).to(tl.int64)
    area = tl.full((), 1, tl.int64) * height * width
    cache = responses + chain * planes * area
    chain_potentials = potentials + tl.minimum(chain, chains - 1) * potentials_stride
    MORE: tl.constexpr = UPPER if UPPER else 1  # a block cannot be empty
    low, high = tl.arange(0, LOWER), LOWER + tl.arange(0, MORE)

    step = 0
    while step < length:
        site = tl.load(sites + (task % walks) * length + step, mask=chain < chains, other=-1)
        pixel = chain * area + site
        live = site >= 0
        if MOVE != 2:
            live = live & (tl.load(free + pixel, mask=live, other=0) != 0)
        y, x = site // width, site % width
        old = tl.load(images + pixel, mask=live, other=0).to(tl.int32)
        high_changes = tl.minimum(high, levels - 1)[None, :] - old[:, None]
        if MOVE == 1:
            jump = tl.load(jumps + pixel, mask=live, other=0).to(tl.int32)
            jump = tl.where((old + jump >= 0) & (old + jump < levels), jump, 0)
            low_changes = jump[:, None] * low[None, :]
        else:
            low_changes = tl.minimum(low, levels - 1)[None, :] - old[:, None]

        low_sums = tl.zeros((WALKS, LOWER, BLOCK), tl.float32)
        high_sums = tl.zeros((WALKS, MORE, BLOCK), tl.float32)
        for kind in tl.static_range(2):
            low_sums, high_sums = _sum_taps(
                low_sums, high_sums, low_changes, high_changes,
                linear * kind, taps if kind == 1 else linear, table, taps, cache, chain_potentials,
                bins, live, y, x, height, width, area, kind == 1, BLOCK, UPPER,
            )  # fmt: skip
        lower, upper = tl.sum(low_sums, 2), tl.sum(high_sums, 2)
        slope, curvature = tl.zeros((WALKS,), tl.float32), tl.zeros((WALKS,), tl.float32)
        if CELLS:
            cell, share = _cells(spans, shares, y, x, live, height, columns, most, CELLS)
            cached = residuals + chain[:, None] * rows * columns + cell
            residual = tl.load(cached, mask=share != 0, other=0.0)
            weight = share * tl.load(weights + cell, mask=share != 0, other=0.0)
            slope, curvature = tl.sum(weight * residual, 1), tl.sum(weight * share, 1)
        if field is not None or CELLS:
            place = pixel * levels
            lower += _external(low_changes, old, live, place, field, greys, slope, curvature, CELLS)
            upper += _external(
                high_changes, old, live, place, field, greys, slope, curvature, CELLS
            )

        if MOVE == 2:
            row = energies + pixel[:, None] * levels
            tl.store(row + low[None, :], lower, mask=live[:, None] & (low < levels)[None, :])
            tl.store(row + high[None, :], upper, mask=live[:, None] & (high < levels)[None, :])
        else:
            uniform = tl.load(uniforms + pixel, mask=live, other=0.0)
            if MOVE == 1:
                change = tl.where(uniform < tl.exp(-tl.maximum(tl.sum(lower, 1), 0.0)), jump, 0)
            else:
                change = _draw(lower, upper, uniform, old, levels, LOWER, UPPER) - old
            moved = live & (change != 0)
            tl.debug_barrier()  # all threads have read the old level and responses
            tl.store(images + pixel, (old + change).to(tl.uint8), mask=moved)
            if CELLS:
                rise = tl.load(greys + old + change) - tl.load(greys + old)
                touched = moved[:, None] & (share != 0)
                tl.store(cached, residual - share * rise[:, None], mask=touched)
            first = 0
            while first < taps:
                tap = first + tl.arange(0, BLOCK)
                at = _places(table, taps, tap, cache, y, x, height, width)
                _add(at, change, moved, tl.load(table + 6 * taps + tap))
                if first >= linear:
                    _add(at + area, change, moved, tl.load(table + 7 * taps + tap))
                first += BLOCK
            tl.debug_barrier()  # the next pixel sees these updates
        step += 1


@triton.jit
def _amplitude(even, odd):
    power = (even >> HALF_WORD) * (even >> HALF_WORD) + (odd >> HALF_WORD) * (odd >> HALF_WORD)
    return tl.sqrt((power >> POWER_BITS).to(tl.float32) + 0.5).to(tl.int32)


@triton.jit
def _add(at, change, moved, values):
    mask = moved[:, None] & (values != 0)[None, :]
    tl.store(at, tl.load(at, mask=mask, other=0) + change[:, None] * values[None, :], mask=mask)
