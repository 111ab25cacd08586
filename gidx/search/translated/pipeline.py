"""The search of a batch of DNA: translate, find HSPs as for proteins, extend with frameshifts, split."""

from dataclasses import replace

import numpy as np

from gidx.alignments.batch import Alignments, Rows
from gidx.alignments.results import Results
from gidx.index.store import Store
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, Bytes, Int32s, Ints, dtype_of
from gidx.jit.kernel import kernel
from gidx.jit.sorting import order_by
from gidx.search import tuning
from gidx.search.extend.extender import without_shared_ends
from gidx.search.extend.workspace import UNLIMITED, Drop
from gidx.search.pipeline import find_all_hsps
from gidx.search.queries import Queries, units_of
from gidx.search.reporting import reportable
from gidx.search.resolve import stage_rules
from gidx.search.settings import Settings, StageRules
from gidx.search.thresholds import query_thresholds
from gidx.search.translated.chance import without_chance
from gidx.search.translated.frameshift import FrameRows, FrameshiftRule, FrameshiftWorkspace, extend_with_frameshifts
from gidx.search.translated.splitting import split_translated
from gidx.search.workload import Task, grouped_size
from gidx.sequences.alphabet import END, REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.genetic_codes import amino_acid_at, codon_table
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.strings import offsets_of
from gidx.threads import Workers

_HSPS_AT_ONCE = 2000
_SPACING = 32  # ENDs after each frame, so that no prefilter sees another's letters
_USUAL_COLUMNS = 1 << 14
_USUAL_ROW_CELLS = 256


@kernel
def _translate_frames(codons: Bytes, symbols: Bytes, origins: Ints, frames: Ints, lengths: Ints, out: Bytes) -> None:
    for frame in range(len(origins)):
        for i in range(lengths[frame]):
            out[frames[frame] + i] = amino_acid_at(codons, symbols, origins[frame] + 3 * i)


def _frames(batch: Batch, codons: Array, strand: str | None) -> tuple[Queries, Array]:
    """Each frame of each record as a protein, and the strand position of its first codon."""
    by_strand = {"plus": batch.starts, "minus": -batch.starts - batch.lengths}
    starts = np.column_stack([by_strand[name] for name in by_strand if strand in (None, "both", name)])
    origins = (starts[:, :, None] + np.arange(3)).ravel()
    lengths = np.tile((batch.lengths[:, None] - np.arange(3)).clip(0) // 3, starts.shape[1]).ravel()
    offsets = 1 + offsets_of(lengths + _SPACING)
    frames = Queries(np.full(offsets[-1], END, np.uint8), offsets[:-1], lengths)
    _translate_frames(codons, batch.symbols, origins, frames.starts, lengths, frames.symbols)
    return frames, origins


def _hsps(store: Store, settings: Settings, batch: Batch, rules: StageRules, workers: Workers) -> list[Array]:
    """With strand positions in the DNA, in lots that part no pair of records."""
    frames, origins = _frames(batch, codon_table(settings.genetic_code), settings.options.strand)
    if settings.finds_repeats:
        mark_repeats(
            frames.symbols,
            frames.starts,
            frames.starts + frames.lengths,
            settings.scheme.repeat_odds,
            REPEAT,
            is_strict=True,
        )
    units = units_of(frames, settings.unit_size, grouped_size=grouped_size(settings, frames, workers))
    tasks = [Task(unit, rules) for unit in units]
    hsps = np.concatenate([found.hsps for found in find_all_hsps(store, tasks, workers)])
    frame = np.searchsorted(frames.starts, hsps["query"], "right") - 1
    hsps["query"] = origins[frame] + 3 * (hsps["query"] - frames.starts[frame])
    records = frame // (len(origins) // len(batch))
    pairs = records * len(store.records.starts) + np.searchsorted(store.records.starts, hsps["reference"], "right")
    order = order_by(pairs, -hsps["score"], hsps["query"], hsps["reference"])
    cuts = np.unique(np.searchsorted(pairs[order], pairs[order][_HSPS_AT_ONCE::_HSPS_AT_ONCE]))
    return np.split(hsps[order], cuts)


def _extend(arena: Arena, rule: FrameshiftRule, sides: Results, min_scores: Array, hsps: Array) -> Alignments:
    cells = arena.array("frameshift cells", Int32s, _USUAL_COLUMNS * _USUAL_ROW_CELLS)
    columns = len(cells) // _USUAL_ROW_CELLS
    work = FrameshiftWorkspace(
        reference=sides.reference,
        query=sides.query,
        cells=cells,
        rows=arena.array("frame rows", FrameRows, columns),
        deleted=np.empty(columns, np.int32),
        amino_acids=np.empty(columns, np.int32),
    )
    operations = arena.array("operations", Ints, 1 << 18)
    out = Alignments(np.zeros(len(hsps), dtype_of(Rows)), operations, np.empty(0, np.uint8))
    return out.picked(slice(extend_with_frameshifts(rule, work, hsps, min_scores, out))).compacted()


def _frameshift_rule(settings: Settings, rules: StageRules) -> FrameshiftRule:
    """A row has three times the cells of a protein's, so the drop starts smaller, and grows more slowly."""
    drop = rules.gapped.drop
    handicap = 0
    if settings.takes_shortcuts and settings.options.gapped_drop is None:
        initial, full = (round(nats * settings.scheme.scale) for nats in tuning.FRAMESHIFT_DROP_NATS)
        drop = Drop(initial, full, share=16, full_from=UNLIMITED)
        handicap = rules.hsps.gapless.min_score - initial
    is_annotating = settings.options.split and not settings.is_classical
    bonus = round(tuning.INTACT_NATS * settings.scheme.scale) if is_annotating else 0
    codons = codon_table(settings.genetic_code)
    return FrameshiftRule(rules.scores, settings.frameshift_cost, codons, drop, handicap, bonus)


def align_translated(store: Store, settings: Settings, batch: Batch, workers: Workers) -> Results:
    options = settings.options
    thresholds = query_thresholds(settings, batch.records, None)
    rules = stage_rules(settings, settings.min_score)
    rule = _frameshift_rule(settings, rules)
    results = Results(store.records, batch.records, Alignments.none(), genetic_code=settings.genetic_code)

    def extend(hsps: Array) -> tuple[Alignments, int]:
        found = without_shared_ends(with_arena(_extend, rule, results, thresholds, hsps))
        found.rows["threshold"] = thresholds[found.rows["query_id"]]
        kept = without_chance(settings, replace(results, alignments=found))
        return kept, len(found.rows) - len(kept.rows)

    parts, discounted = zip(*workers.map(extend, _hsps(store, settings, batch, rules, workers)), strict=True)
    results = replace(results, alignments=Alignments.joined(parts).in_query_order(), discounted=sum(discounted))
    if options.split:
        results = split_translated(rule, settings.scheme.scale, thresholds, results, workers)
        results = replace(results, alignments=without_chance(settings, results))
    return reportable(settings, results)
