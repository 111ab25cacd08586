"""Which positions an index holds, in which volumes, and how large that makes it."""

import logging
from typing import NamedTuple

import numpy as np

from gidx.errors import UsageError
from gidx.index.compressing import compressed_size
from gidx.index.options import IndexOptions
from gidx.index.reference import Reference
from gidx.index.sparsity import CONTEXTS, context_of
from gidx.index.suffixes import bucket_count, count_suffixes
from gidx.index.wide import wide_size
from gidx.jit.arrays import Array
from gidx.machine import memory_limit, parse_size, readable_size
from gidx.seeds.keys import seed_depth
from gidx.seeds.patterns import Pattern
from gidx.sequences.text import START, STOP
from gidx.threads import Workers

log = logging.getLogger("gidx")
_MAX_VOLUMES = 1024
_FIXED_BYTES = 1 << 16  # the container's own metadata, and its padding
_BYTES_PER_TABLE = 1 << 15
_BYTES_PER_RECORD = 40
_USABLE_SHARE = 0.7  # of a machine's memory; the system and the search need the rest


class Layout(NamedTuple):
    step: int
    context: str
    volumes: list[Array]  # the spans of each
    suffixes: list[int]  # in each table of each volume
    size: int  # of the file, at most


def indexed_spans(reference: Reference) -> Array:
    """Where suffixes start: not in the last margin, nor before a whole key of ambiguous letters."""
    starts = reference.ambiguous_runs[:, START]
    stops = reference.ambiguous_runs[:, STOP]
    joins = np.flatnonzero(starts[1:] != stops[:-1])
    starts, stops = starts[np.r_[0, joins + 1]], stops[np.r_[joins, -1]]
    stops[:-1] -= seed_depth(reference.records.text.is_packed)
    long = stops > starts
    return np.column_stack([stops[long][:-1], starts[long][1:]])


def _volumes(reference: Reference, options: IndexOptions) -> list[Array]:
    """Volumes are equal, and may part inside a record, as they share one text.

    A compressed table cannot read past its own spans, so it also holds the longest seed's worth of the next.
    """
    text = reference.records.text
    count = -(-text.length // parse_size("`volume_size`", options.volume_size or text.length))
    if count > _MAX_VOLUMES:
        raise UsageError(f"`volume_size` would make {count:,} volumes, and the most is {_MAX_VOLUMES:,}. Raise it.")
    cuts = [text.length * i // count for i in range(count + 1)]
    overlap = seed_depth(text.is_packed) * options.compressed
    spans = indexed_spans(reference)
    clipped = [spans.clip(cuts[i], cuts[i + 1] + overlap) for i in range(count)]
    return [volume[volume[:, 0] < volume[:, 1]] for volume in clipped]


def _layout(
    reference: Reference, patterns: list[Pattern], options: IndexOptions, step: int, context: str, workers: Workers
) -> Layout:
    text, names, starts, _, _ = reference.records
    volumes = _volumes(reference, options)
    suffixes = [count_suffixes(text.letters, spans, step, context_of(context), workers) for spans in volumes]
    if options.compressed:
        tables = int(sum(suffixes) * sum(map(compressed_size, patterns)))
    else:
        tables = sum(
            (wide_size(text.length) + 1) * count + wide_size(count) * bucket_count(count) for count in suffixes
        )
        tables *= len(patterns)
    arrays = [text.letters, text.ambiguous_flags, text.ambiguous_runs, text.lower_runs, names.data]
    arrays += reference.descriptions if len(reference.descriptions.data) else ()
    overhead = _FIXED_BYTES + _BYTES_PER_RECORD * len(starts) + _BYTES_PER_TABLE * len(volumes) * len(patterns)
    return Layout(step, context, volumes, suffixes, tables + sum(array.nbytes for array in arrays) + overhead)


def _report_choice(layout: Layout, sparsity: int) -> None:
    if sparsity == 1:
        log.info("The full index fits in `max_size`.")
    elif layout.context:
        log.info(
            "To fit in `max_size`, the index has `sparsity` %d: it holds about one position in %d. Reads and close "
            "genomes %s; primers and distant sequences are found less often.",
            sparsity,
            sparsity,
            "align about as well" if sparsity <= 4 else "lose some sensitivity",
        )
    else:
        log.info("To fit in `max_size`, the index has `step` %d, so distant proteins are found less often.", sparsity)


def choose_layout(reference: Reference, patterns: list[Pattern], options: IndexOptions, workers: Workers) -> Layout:
    """With `max_size`, the densest plain layout that fits, unless the options name one."""
    is_dna = reference.alphabet.is_dna
    if options.sparsity > 1 and not is_dna:
        raise UsageError("`sparsity` is for DNA. For proteins, give `step`.")
    layout = _layout(reference, patterns, options, options.step, CONTEXTS[options.sparsity], workers)
    if options.max_size is None:
        return layout
    limit = parse_size("`max_size`", options.max_size)
    is_named = options.compressed or options.step > 1 or options.sparsity > 1
    for sparsity, context in () if is_named else CONTEXTS.items():
        if sparsity > 1:
            layout = _layout(reference, patterns, options, 1 if is_dna else sparsity, context * is_dna, workers)
        if layout.size <= limit:
            _report_choice(layout, sparsity)
            break
    if layout.size > limit:
        raise UsageError(
            f"{'With these options the' if is_named else 'Even the sparsest'} index needs "
            f"{readable_size(layout.size)}, which is more than `max_size`. Raise it, or use `volume_size` instead."
        )
    return layout


def warn_if_too_large(layout: Layout) -> None:
    memory = memory_limit()
    if memory and layout.size // len(layout.volumes) > memory:
        log.warning(
            "The index will take %s, but this machine gives gidx %s of memory, so searching it here would be very "
            "slow. For one that fits, run `gidx index` with `max_size` %s.",
            readable_size(layout.size),
            readable_size(memory),
            readable_size(_USABLE_SHARE * memory),
        )
