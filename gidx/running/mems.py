"""`gidx mems`: maximal exact matches, listed as MUMmer lists them."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gidx.alignments.pair import pair_of
from gidx.errors import require_choice, require_range
from gidx.index.probe import STRIP_MARGIN, SeedRule
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.jit.scratch import scratch
from gidx.progress import Progress
from gidx.running.queries import Meter, query_batches
from gidx.search.anchors import identity_scores, is_contained, query_ids
from gidx.search.band import UNLIMITED
from gidx.search.driver import Unit, extended, units_of
from gidx.search.gapless import GaplessRule, Stretch
from gidx.search.hits import Seeding, screened_hits
from gidx.seeds.keys import seed_depth
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source
from gidx.threads import Workers


def _matches(store: Store, least: int, strands: tuple[bool, ...], unit: Unit) -> Array:
    """Every match of the least length holds a whole seed at an indexed position, and every hit of every seed is
    extended.
    """
    alphabet, text, size = store.alphabet, store.records.text, unit.stop - unit.start
    length = min(least - store.step + 1, seed_depth(alphabet.is_dna))
    seeding = Seeding(SeedRule(8, 1, length), 1, alphabet.core, 0, alphabet.is_dna)
    pair = pair_of(text, unit.batch.symbols, identity_scores(alphabet))
    rule = GaplessRule(least, 0, alphabet.core, 0, 1 << 40)
    tables, found = [tables[0] for tables in store.volumes], []
    for start in (unit.start if is_plus else -unit.stop for is_plus in strands):
        stretch = Stretch(-UNLIMITED, UNLIMITED, start - STRIP_MARGIN, unit.batch.starts)
        found.append(
            extended(
                pair, rule, stretch, screened_hits(seeding, [], text, tables, unit.batch.symbols, start, size), size
            ).anchors
        )
    return np.concatenate(found)


def _listed(
    store: Store, batch: Batch, matches: Array, strands: tuple[bool, ...], unique: str | None
) -> Iterator[bytes]:
    groups = 2 * query_ids(batch, matches) + (matches["query"] < 0)
    is_kept = np.ones(len(matches), bool)
    for starts in [matches["query"], (groups << 41) + matches["reference"]][
        : {None: 0, "reference": 1, "both": 2}[unique]
    ]:
        is_kept &= ~is_contained(starts, starts + matches["length"])
    order = np.flatnonzero(is_kept)[
        np.lexsort((matches["reference"][is_kept], matches["query"][is_kept], groups[is_kept]))
    ]
    matches, bounds = matches[order], np.searchsorted(groups[order], np.arange(2 * len(batch) + 1))
    records = np.searchsorted(store.records.starts, matches["reference"], "right") - 1
    places, names = matches["reference"] - store.records.starts[records] + 1, store.records.names
    for q, (name, start, length) in enumerate(zip(batch.names.as_list(), batch.starts, batch.lengths, strict=True)):
        for is_plus in strands:
            part = slice(bounds[2 * q + (not is_plus)], bounds[2 * q + (not is_plus) + 1])
            along = matches["query"][part] - (start if is_plus else -start - length) + 1
            rows = zip(
                names.picked(records[part]).as_list(),
                places[part].tolist(),
                along.tolist(),
                matches["length"][part].tolist(),
                strict=True,
            )
            yield b"> %s%s\n" % (name, b" Reverse" * (not is_plus)) + b"".join(
                b"  %s  %8d  %8d  %8d\n" % row for row in rows
            )


def list_mems(
    store: Store,
    sources: Sequence[Source],
    least: int,
    strand: str | None,
    unique: str | None,
    workers: Workers,
    progress: Progress,
) -> Iterator[bytes]:
    require_range("With this index's step, --min-length", least, store.step, 10**9)
    require_choice("--unique", unique, ("reference", "both"))
    strands, meter = store.strands(strand), Meter(sources, progress, "Matching")
    for batch in meter.passing(query_batches(meter, store.alphabet, False, 1 << 22)):
        found = workers.map(
            lambda unit: scratch.with_room(partial(_matches, store, least, strands, unit)), units_of(batch, 1 << 18)
        )
        yield from _listed(store, batch, np.unique(np.concatenate(list(found))), strands, unique)
