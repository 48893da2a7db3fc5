"""The fused GPU sweep: gathering, the energies of all levels, the draw and the update."""

import triton
import triton.language as tl

from texgibbs.models import fixed_point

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
def walk(
    images,
    free,
    responses,
    table,
    potentials,
    sites,
    uniforms,
    jumps,
    energies,
    chains,
    planes,
    height,
    width,
    levels,
    bins,
    taps,
    walks,
    length,
    MOVE: tl.constexpr,
    ANALYSERS: tl.constexpr,
    WALKS: tl.constexpr,
    BLOCK: tl.constexpr,
    CHOICES: tl.constexpr,
):
    """Each program takes WALKS of the `chains × walks` rows of `sites`, one pixel after another.

    `sites` is `(walks, length)`, padded with −1; no window may hold pixels of two rows. `table`
    is `tap_table`'s, padded to whole blocks with zero taps. MOVE is 0 to draw, 1 for Metropolis,
    and 2 to write `energies`.
    """
    task = tl.program_id(0) * WALKS + tl.arange(0, WALKS)
    chain = (task // walks).to(tl.int64)
    area = tl.full((), 1, tl.int64) * height * width
    cache = responses + chain * planes * area
    choice = tl.arange(0, CHOICES)

    step = 0
    while step < length:
        site = tl.load(sites + (task % walks) * length + step, mask=chain < chains, other=-1)
        pixel = chain * area + site
        live = site >= 0
        if MOVE != 2:
            live = live & (tl.load(free + pixel, mask=live, other=0) != 0)
        y, x = site // width, site % width
        old = tl.load(images + pixel, mask=live, other=0).to(tl.int32)
        if MOVE == 1:
            jump = tl.load(jumps + pixel, mask=live, other=0).to(tl.int32)
            jump = tl.where((old + jump >= 0) & (old + jump < levels), jump, 0)
            changes = jump[:, None] * choice[None, :]
        else:
            changes = tl.minimum(choice, levels - 1)[None, :] - old[:, None]

        # Sums stay per lane until the end, so the tap loop needs no exchange between threads.
        sums = tl.zeros((WALKS, CHOICES, BLOCK), tl.float32)
        first = 0
        while first < taps:
            tap = first + tl.arange(0, BLOCK)
            at = _places(table, taps, tap, cache, y, x, height, width)
            own = potentials + tl.load(table + tap) * bins
            last = tl.load(table + 3 * taps + tap)
            even = tl.load(at, mask=live[:, None], other=0)
            even_then = (
                even[:, None, :]
                + changes[:, :, None] * tl.load(table + 6 * taps + tap)[None, None, :]
            )
            now, then = even >> LINEAR_BITS, even_then >> LINEAR_BITS
            if ANALYSERS:
                paired = tl.load(table + 2 * taps + tap) == 2
                odd = tl.load(at + area, mask=live[:, None] & paired[None, :], other=0)
                odd_then = (
                    odd[:, None, :]
                    + changes[:, :, None] * tl.load(table + 7 * taps + tap)[None, None, :]
                )
                now = tl.where(paired[None, :], _amplitude(even, odd), now)
                then = tl.where(paired[None, None, :], _amplitude(even_then, odd_then), then)
            now = tl.minimum(tl.maximum(now, 0), last[None, :])
            then = tl.minimum(tl.maximum(then, 0), last[None, None, :])
            sums += tl.load(own[None, None, :] + then) - tl.load(own[None, :] + now)[:, None, :]
            first += BLOCK
        energy = tl.sum(sums, 2)

        if MOVE == 2:
            shown = live[:, None] & (choice < levels)[None, :]
            tl.store(energies + pixel[:, None] * levels + choice[None, :], energy, mask=shown)
        else:
            uniform = tl.load(uniforms + pixel, mask=live, other=0.0)
            if MOVE == 1:
                change = tl.where(uniform < tl.exp(-tl.maximum(tl.sum(energy, 1), 0.0)), jump, 0)
            else:
                weights = tl.exp(tl.min(energy, 1)[:, None] - energy)
                cumulative = tl.cumsum(tl.where((choice < levels)[None, :], weights, 0.0), 1)
                below = cumulative <= (uniform * tl.max(cumulative, 1))[:, None]
                change = tl.sum((below & (choice < levels - 1)[None, :]).to(tl.int32), 1) - old
            moved = live & (change != 0)
            tl.debug_barrier()  # all threads have read the old level and responses
            tl.store(images + pixel, (old + change).to(tl.uint8), mask=moved)
            first = 0
            while first < taps:
                tap = first + tl.arange(0, BLOCK)
                at = _places(table, taps, tap, cache, y, x, height, width)
                _add(at, change, moved, tl.load(table + 6 * taps + tap))
                if ANALYSERS:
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
