"""The symbolic analysis: how a Cholesky factor is stored, and which of its parts update which."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints
from lma_engine.compiled import Record, Variable
from lma_engine.compiled.lanes import LANES, aligned_zeros
from lma_engine.linalg.elimination import Elimination, eliminate
from lma_engine.linalg.structure import ranges
from lma_engine.linalg.supernodes import first_positions, merge_columns

_WIDEST_PANEL = 48


class Pattern(Record):
    """The layout of one vector of values, which holds the lower triangle of P and then L, where P = LL'.

    Supernodes are cut into *panels*. A panel is a dense block, stored by columns that are padded to whole lanes. Its
    rows are its own columns, and then those below in which it has entries. What lies above its diagonal means nothing.
    After the panels come the reciprocals of L's diagonal, and then a spare column that takes writes of no use.
    """

    size: int
    order: Ints  # the original index of each position
    length: int  # of a vector of values
    reciprocals: int  # where they begin in it
    spare: int
    panel_of: Indices  # each column's
    firsts: Ints  # each panel's first column
    offsets: Ints  # where its values begin
    strides: Ints
    parents: Ints  # the panel of its first row below; -1 at a root
    row_starts: Ints
    rows: Indices
    # An *update* is the part of an earlier panel's outer product that lands in this one.
    update_starts: Ints
    update_source: Indices
    update_top: Indices  # the first of the source's rows that are this panel's columns
    update_width: Indices  # and their number
    # A *strip* is a run of the source's rows that all land within the same eight rows of this panel.
    strip_starts: Ints
    strip_top: Indices  # in the source
    strip_place: Indices  # which eight rows of this panel, and below that, a bit for each of them that is hit
    work: Floats  # room for one column
    external: Variable[int]  # the address of another back end's factorisation, or zero


def analyse(symmetric: sp.sparray, order: Ints, pinned: int = 0) -> Pattern:
    """Lay out the factor, in an order that has no more fill than the given one.

    The last `pinned` positions are only moved in ways that leave their columns of L as they are.
    """
    size = len(order)
    tree = eliminate(symmetric, order)
    last = merge_columns(tree)
    begins = first_positions(tree, last)
    # Within a supernode, columns that the same descendants update are put side by side, which makes for fewer strips.
    first_met = np.full(size, size)
    np.minimum.at(first_met, tree.rows, np.repeat(begins, tree.counts))
    first_met[size - pinned :] = size
    moved = np.lexsort((first_met, begins))
    firsts, row_starts, rows = _panels(tree, last[moved], begins[moved], np.argsort(moved))

    widths = np.diff(firsts)
    heights = np.diff(row_starts)
    strides = -(-heights // LANES) * LANES
    offsets = np.r_[0, np.cumsum(widths * strides)]
    panel_of = np.repeat(np.arange(len(widths)), widths)
    spare = offsets[-1] + (size // LANES + 1) * LANES
    tallest = strides.max(initial=0) + LANES
    return Pattern(
        size=size,
        order=order[moved],
        length=spare + 4 * tallest,  # a tile may read three columns past the last panel
        reciprocals=offsets[-1],
        spare=spare,
        panel_of=panel_of.astype(np.uint32),
        firsts=firsts,
        offsets=offsets,
        strides=strides,
        parents=np.where(heights > widths, panel_of[rows.take(row_starts[:-1] + widths, mode="clip")], -1),
        row_starts=row_starts,
        rows=rows.astype(np.uint32),
        **_updates(panel_of, widths, row_starts, rows),
        work=aligned_zeros(tallest),
        external=0,
    )


def _panels(tree: Elimination, last: Ints, begins: Ints, position: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each panel's first column, and its rows."""
    size = len(last)
    firsts = []
    rows = []
    bounds = np.r_[np.unique(begins), size].tolist()
    for begin, end in pairwise(bounds):
        top = last[begin]
        all_rows = np.concatenate(
            [np.arange(begin, end), position[tree.rows[tree.starts[top] + 1 : tree.starts[top + 1]]]]
        )
        all_rows.sort()
        for first in range(begin, end, _WIDEST_PANEL):
            firsts.append(first)
            rows.append(all_rows[first - begin :])
    return np.array([*firsts, size]), np.cumsum([0, *map(len, rows)]), np.concatenate([np.zeros(0, np.int64), *rows])


def _updates(panel_of: Ints, widths: Ints, row_starts: Ints, rows: Ints) -> dict[str, Any]:
    panels, size = len(widths), len(panel_of)
    owner = np.repeat(np.arange(panels), np.diff(row_starts))
    tops = np.flatnonzero(np.diff(owner * panels + panel_of[rows], prepend=-1))
    counts = np.diff(np.r_[tops, len(rows)])
    chosen = np.flatnonzero(owner[tops] != panel_of[rows[tops]])
    chosen = chosen[np.argsort(panel_of[rows[tops[chosen]]], kind="stable")]
    tops = tops[chosen]
    counts = counts[chosen]
    source = owner[tops]
    target = panel_of[rows[tops]]

    lengths = row_starts[source + 1] - tops
    update = np.repeat(np.arange(len(tops)), lengths)
    entries = ranges(tops, lengths)
    place = np.searchsorted(owner * size + rows, target[update] * size + rows[entries]) - row_starts[target[update]]
    strips = np.flatnonzero(np.diff(update * size + place // LANES, prepend=-1))
    return {
        "update_starts": np.searchsorted(target, np.arange(panels + 1)),
        "update_source": source,
        "update_top": tops - row_starts[source],
        "update_width": counts,
        "strip_starts": np.searchsorted(update[strips], np.arange(len(tops) + 1)),
        "strip_top": entries[strips] - row_starts[source[update[strips]]],
        "strip_place": place[strips] // LANES * 2**LANES + np.add.reduceat(1 << place % LANES, strips),
    }


def slots_of(pattern: Pattern, first: Ints, second: Ints) -> Ints:
    """Return where the entries (first, second) of a symmetric matrix lie in a vector of values. Both are positions."""
    column = np.minimum(first, second)
    row = np.maximum(first, second)
    panel = pattern.panel_of[column].astype(np.int64)
    keys = np.repeat(np.arange(len(pattern.parents)), np.diff(pattern.row_starts)) * pattern.size + pattern.rows
    found = np.searchsorted(keys, panel * pattern.size + row)
    if not np.array_equal(keys[found], panel * pattern.size + row):
        raise ValueError("an entry lies outside the analysed pattern")
    place = found - pattern.row_starts[panel]
    return pattern.offsets[panel] + (column - pattern.firsts[panel]) * pattern.strides[panel] + place


def values_on(pattern: Pattern, symmetric: sp.sparray) -> Floats:
    """Lay out a matrix that is in its original order."""
    lower = sp.coo_array(sp.tril(symmetric))
    position = np.argsort(pattern.order)
    values = aligned_zeros(pattern.length)
    np.add.at(values, slots_of(pattern, position[lower.row], position[lower.col]), lower.data)
    return values


def factor_slots(pattern: Pattern, symmetric: sp.sparray) -> sp.csr_array:
    """Return the slot of each entry of L', counted from 1, with rows and columns in their original order."""
    tree = eliminate(symmetric, pattern.order)
    order = pattern.order
    slots = slots_of(pattern, tree.columns, tree.rows) + 1
    return sp.csr_array((slots, (order[tree.columns], order[tree.rows])), shape=symmetric.shape)
