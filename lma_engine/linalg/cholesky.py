"""Numeric factorisation: left-looking and supernodal, in tiles of eight rows by four columns."""

import math

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.elementary import log
from lma_engine.compiled.lanes import LANES, Lanes, entry, lane, load, spread, store
from lma_engine.compiled.records import call_c
from lma_engine.linalg.pattern import Pattern
from lma_engine.linalg.tiles import tile


@compiled
def factorise(pattern: Pattern, values: Floats) -> float:
    """Overwrite the lower triangle of P with L, where P = LL', and return log|P|.

    Return NaN if P is not positive definite in floating point.
    """
    if pattern.external:
        call_c(pattern.external, values)
    else:
        for panel in range(len(pattern.parents)):
            _gather_updates(pattern, values, panel)
            _factorise_panel(pattern, values, panel)
    # The root of a pivot that is not positive has left NaN or infinity here.
    total = 0.0
    for j in range(pattern.size):
        total -= 2 * log(entry(values, pattern.reciprocals + j))
    return total if abs(total) < math.inf else math.nan


@inlined
def _subtract(values: Floats, at: int, lanes: Lanes) -> None:
    store(values, at, load(values, at) - lanes)


@inlined
def _gather_updates(pattern: Pattern, values: Floats, panel: int) -> None:
    stride = entry(pattern.strides, panel)
    spare = pattern.spare
    rows = pattern.rows
    origin = entry(pattern.offsets, panel) - entry(pattern.firsts, panel) * stride
    for update in range(entry(pattern.update_starts, panel), entry(pattern.update_starts, panel + 1)):
        source = entry(pattern.update_source, update)
        top = entry(pattern.update_top, update)
        base = entry(pattern.offsets, source)
        step = entry(pattern.strides, source)
        depth = entry(pattern.firsts, source + 1) - entry(pattern.firsts, source)
        end = top + entry(pattern.update_width, update)
        listed = entry(pattern.row_starts, source)
        first_strip = entry(pattern.strip_starts, update)
        last_strip = entry(pattern.strip_starts, update + 1)
        for j in range(top, end, 4):
            at0 = origin + entry(rows, listed + j) * stride
            at1 = origin + entry(rows, listed + j + 1) * stride if j + 1 < end else spare
            at2 = origin + entry(rows, listed + j + 2) * stride if j + 2 < end else spare
            at3 = origin + entry(rows, listed + j + 3) * stride if j + 3 < end else spare
            while first_strip + 1 < last_strip and entry(pattern.strip_top, first_strip + 1) <= j:
                first_strip += 1  # it lies above the diagonal from here on
            for strip in range(first_strip, last_strip):
                sums = tile(values, base + entry(pattern.strip_top, strip), step, values, base + j, step, depth)
                place = entry(pattern.strip_place, strip)
                row = (place >> LANES) * LANES
                mask = place & 255
                _subtract(values, at0 + row, spread(sums[0], mask))
                _subtract(values, at1 + row, spread(sums[1], mask))
                _subtract(values, at2 + row, spread(sums[2], mask))
                _subtract(values, at3 + row, spread(sums[3], mask))


@inlined
def _factorise_panel(pattern: Pattern, values: Floats, panel: int) -> None:
    """Take four columns at a time. Their diagonal block lies in the first tile, and gives the multipliers of all."""
    base = entry(pattern.offsets, panel)
    stride = entry(pattern.strides, panel)
    first = entry(pattern.firsts, panel)
    width = entry(pattern.firsts, panel + 1) - first
    spare = pattern.spare
    for j in range(0, width, 4):
        at0 = base + j * stride
        top = j & -LANES
        at1 = at0 + stride if j + 1 < width else spare
        at2 = at0 + 2 * stride if j + 2 < width else spare
        at3 = at0 + 3 * stride if j + 3 < width else spare
        r0 = r1 = r2 = r3 = l10 = l20 = l30 = l21 = l31 = l32 = 0.0
        for row in range(top, stride, LANES):
            sums = tile(values, base + row, stride, values, base + j, stride, j)
            v0 = load(values, at0 + row) - sums[0]
            v1 = load(values, at1 + row) - sums[1]
            v2 = load(values, at2 + row) - sums[2]
            v3 = load(values, at3 + row) - sums[3]
            if row == top:
                i = j - top
                r0 = 1 / math.sqrt(lane(v0, i))
                l10 = lane(v0, i + 1) * r0
                l20 = lane(v0, i + 2) * r0
                l30 = lane(v0, i + 3) * r0
                r1 = 1 / math.sqrt(lane(v1, i + 1) - l10 * l10)
                l21 = (lane(v1, i + 2) - l20 * l10) * r1
                l31 = (lane(v1, i + 3) - l30 * l10) * r1
                r2 = 1 / math.sqrt(lane(v2, i + 2) - l20 * l20 - l21 * l21)
                l32 = (lane(v2, i + 3) - l30 * l20 - l31 * l21) * r2
                r3 = 1 / math.sqrt(lane(v3, i + 3) - l30 * l30 - l31 * l31 - l32 * l32)
            v0 = v0 * r0
            v1 = (v1 - v0 * l10) * r1
            v2 = (v2 - v0 * l20 - v1 * l21) * r2
            store(values, at0 + row, v0)
            store(values, at1 + row, v1)
            store(values, at2 + row, v2)
            store(values, at3 + row, (v3 - v0 * l30 - v1 * l31 - v2 * l32) * r3)
        # Those past the panel's width are overwritten by the next panel, or land in the padding.
        reciprocals = values[pattern.reciprocals + first + j :]
        reciprocals[0] = r0
        reciprocals[1] = r1
        reciprocals[2] = r2
        reciprocals[3] = r3
