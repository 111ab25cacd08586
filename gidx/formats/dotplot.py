"""Dot plots."""

import os
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from gidx.errors import UsageError
from gidx.formats.chunk import one_line
from gidx.formats.segments import Segments, Side, read_segments
from gidx.jit.arrays import Array
from gidx.output import replacing
from gidx.sequences.sources import Path, Source

PICTURE_FORMATS = ("png", "svg", "pdf")
_COLOURS = {"same direction": "#0072b2", "opposite direction": "#d55e00"}  # told apart with any colour vision
_ROMAN_DIGITS = {"I": 1, "V": 5, "X": 10}
_ROMAN_ENDING = re.compile(r"(?:(?<![A-Z])|(?<=CHR)|(?<=LG))[IVX]+$")
_LABELS_ACROSS = 55
_BOUNDARIES_ACROSS = 150
_MAX_VECTOR_SEGMENTS = 20_000


class AxisLayout(NamedTuple):
    """Where each sequence lies along an axis."""

    offsets: Array
    is_flipped: Array

    def place(self, side: Side, coordinates: Array) -> Array:
        return self.offsets[side.ids] + np.where(
            self.is_flipped[side.ids], side.lengths[side.ids] - coordinates, coordinates
        )


def _offsets(lengths: Array, order: Array) -> Array:
    offsets = np.empty_like(lengths)
    offsets[order] = lengths[order].cumsum() - lengths[order]
    return offsets


def _roman_value(numeral: str) -> int:
    values = [_ROMAN_DIGITS[letter] for letter in numeral]
    return sum(
        -value if value < following else value for value, following in zip(values, [*values[1:], 0], strict=True)
    )


def _with_arabic_numerals(names: list[str]) -> list[str]:
    """Only if several names end in Roman numerals, for a lone chrX is no number."""
    found = [_ROMAN_ENDING.search(name) for name in names]
    if len({ending[0] for ending in found if ending}) < 2:
        return names
    return [
        name[: ending.start()] + str(_roman_value(ending[0])) if ending else name
        for name, ending in zip(names, found, strict=True)
    ]


def reference_layout(side: Side) -> AxisLayout:
    """By name, with chr2 before chr10, and chrV before chrIX."""
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in _with_arabic_numerals(side.names)]
    order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
    return AxisLayout(_offsets(side.lengths, order), np.zeros(len(keys), bool))


def query_layout(segments: Segments, along: AxisLayout) -> AxisLayout:
    """By the median place of each query's aligned letters, and turned so that most of them run forward."""
    reference, query = segments.reference, segments.query
    sizes = query.stops - query.starts + 1
    middles = along.place(reference, (reference.starts + reference.stops) // 2)
    order = np.lexsort((middles, query.ids))
    totals = np.bincount(query.ids, sizes)
    medians = middles[order][np.searchsorted(sizes[order].cumsum(), totals.cumsum() - totals / 2)]
    is_flipped = 2 * np.bincount(query.ids, sizes * segments.is_minus) > totals
    return AxisLayout(_offsets(query.lengths, np.argsort(medians, kind="stable")), is_flipped)


def _label_axis(axis: Any, rule: Any, title: str, side: Side, layout: AxisLayout) -> None:
    from matplotlib.ticker import EngFormatter

    def label(i: int) -> str:
        name = one_line(side.names[i])
        return (name if len(name) <= 24 else name[:23] + "…") + " (reversed)" * bool(layout.is_flipped[i])

    total = side.lengths.sum()
    if len(side.names) == 1:
        axis.set_label_text(f"{title}: {label(0)}")
        axis.set_major_formatter(EngFormatter(unit="b"))
        return
    axis.set_label_text(f"{title}: {len(side.names):,} sequences, {EngFormatter(unit='b', places=1)(total)}")
    middles = layout.offsets + side.lengths / 2
    labelled = list[int]()
    for i in np.argsort(-side.lengths, kind="stable")[:_LABELS_ACROSS]:
        if side.lengths[i] * _BOUNDARIES_ACROSS >= total and all(
            abs(middles[i] - middles[j]) * _LABELS_ACROSS >= total for j in labelled
        ):
            labelled.append(i)
    axis.set_ticks(middles[labelled], list(map(label, labelled)), fontsize=7, rotation=90 * (title == "reference"))
    large = side.lengths * _BOUNDARIES_ACROSS >= total
    for edge in np.unique(np.concatenate([layout.offsets[large], (layout.offsets + side.lengths)[large]])):
        rule(edge, color="0.88", linewidth=0.5, zorder=0)


def _draw(axes: Any, segments: Segments) -> None:
    reference, query = segments.reference, segments.query
    across = reference_layout(reference)
    up = query_layout(segments, across)
    xs = np.column_stack(
        [
            across.place(reference, reference.starts),
            across.place(reference, reference.stops),
            np.full(len(query.ids), np.nan),
        ]
    )
    ends = [
        up.place(query, np.where(segments.is_minus, *pair))
        for pair in ((query.stops, query.starts), (query.starts, query.stops))
    ]
    ys = np.column_stack([*ends, xs[:, 2]])
    is_opposite = segments.is_minus != up.is_flipped[query.ids]
    for (name, colour), chosen in zip(_COLOURS.items(), (~is_opposite, is_opposite), strict=True):
        style = {"color": colour, "label": name, "linewidth": 1.1, "solid_capstyle": "round", "snap": False}
        axes.plot(xs[chosen].ravel(), ys[chosen].ravel(), rasterized=len(xs) > _MAX_VECTOR_SEGMENTS, **style)
    axes.set(xlim=(0, max(reference.lengths.sum(), 1)), ylim=(0, max(query.lengths.sum(), 1)))
    _label_axis(axes.xaxis, axes.axvline, "reference", reference, across)
    _label_axis(axes.yaxis, axes.axhline, "query", query, up)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8)


def plot(source: Source, path: Path, title: str = "") -> int:
    """Return the number of alignments drawn."""
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in PICTURE_FORMATS:
        raise UsageError(f"The picture's name must end in .png, .svg or .pdf, and {path} does not.")
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError as error:
        raise UsageError("Plots need Matplotlib. Install it with `pip install matplotlib`.") from error
    segments = read_segments(source)
    with matplotlib.rc_context({"text.parse_math": False, "agg.path.chunksize": 20_000}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        axes = (figure := Figure(figsize=(8, 8), layout="constrained")).subplots()
        axes.set_title(one_line(title), loc="left")
        if len(segments.is_minus):
            _draw(axes, segments)
        else:
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "no alignments", ha="center")
        with replacing(path) as partial:
            figure.savefig(partial, format=kind, dpi=150)
    return len(segments.is_minus)
