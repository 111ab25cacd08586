"""Score inference in two phases, after INFERZ: from gapless alignments, and then from gapped ones."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.columns import best_segments, column_counts
from gidx.alignments.context import scoring_context
from gidx.index.store import Store
from gidx.scoring.files import load_scheme
from gidx.scoring.scheme import Scheme
from gidx.search.hsps import find_hsps
from gidx.search.options import AlignOptions
from gidx.search.pipeline import align_batch
from gidx.search.queries import Queries, units_of
from gidx.search.resolve import resolve, stage_rules
from gidx.search.settings import Settings
from gidx.search.statistics import frequencies_of
from gidx.sequences.alphabet import CODE, COMPLEMENT, REPEAT
from gidx.sequences.batches import Batch
from gidx.sequences.repeats import mark_repeats
from gidx.sequences.text import symbols_of
from gidx.threads import Workers
from gidx.training.default import default_model, divergence_of
from gidx.training.expectation import band_of, expected_counts
from gidx.training.model import PairCounts, PairModel, fitted

log = logging.getLogger("gidx")
MIN_PAIRS = 2000
_UNIT_SIZE = 1 << 14
_SUREST_MISMAP = 1e-3  # an alignment with a close rival may be of a paralog
_MAX_HSPS = 1500  # ample for ten frequencies
_CONVERGED = 0.015  # a relative change of the scores that rounding nearly hides
_ORBIT = 0.005
_DIVERGING = 1.2  # each move so many times the last, twice running
# The threshold lets about one chance alignment through in a hundred samples, with no simulation of the statistics.
_GAPPED_SCALE = 1.1
_AREAS_PER_CHANCE = 20
_STRONG_HSP = 0.75  # of that threshold
_MIN_PLAIN_SHARE = 0.8  # of an HSP's columns, outside simple repeats and ambiguous letters


class TrainingBudget(NamedTuple):
    letters: int  # of the query to sample
    gapless_rounds: int
    searches: int  # with gaps
    refits: int  # of the model to each search's alignments
    max_pairs: int  # to refit to
    min_divergence: float  # closer sequences get no gapped phase, as their gaps say nothing of distant ones


THOROUGH = TrainingBudget(letters=400_000, gapless_rounds=6, searches=3, refits=8, max_pairs=200_000, min_divergence=0)
QUICK = TrainingBudget(letters=100_000, gapless_rounds=1, searches=1, refits=3, max_pairs=40_000, min_divergence=0.2)


class Inferred(NamedTuple):
    model: PairModel
    pairs: int
    endings: list[str]  # how each phase ended


def iterate(
    start: PairModel, step: Callable[[PairModel], PairModel | None], rounds: int
) -> tuple[PairModel | None, str]:
    """Repeat a step until the scores stand still, return to earlier ones, or move ever faster."""
    models = [start]
    moves = list[float]()

    def distance(a: PairModel, b: PairModel) -> float:
        first, second = (np.append(matrix, costs) / matrix.max() for matrix, *costs in (a.bits(), b.bits()))
        return float((np.abs(first - second) / np.maximum(np.abs(first), 0.5)).max())

    for _ in range(rounds):
        if (model := step(models[-1])) is None:
            return (models[-1], "diverged") if moves else (None, "found too little")
        moves.append(distance(model, models[-1]))
        if moves[-1] < _CONVERGED:
            return model, "converged"
        if any(distance(model, earlier) < _ORBIT for earlier in models[:-1]):
            return model, "entered an orbit"
        if len(moves) > 2 and moves[-1] > _DIVERGING * moves[-2] > _DIVERGING**2 * moves[-3]:
            return models[-2], "diverged"
        models.append(model)
    return models[-1], "reached the limit of rounds"


@dataclass
class _Trainer:
    store: Store
    sample: Batch
    budget: TrainingBudget
    identities: tuple[float, float]
    workers: Workers
    pairs: int = 0

    def settings_for(self, scheme: Scheme) -> Settings:
        area = len(self.sample.symbols) * max(self.store.letters, 1)
        min_score = round(_GAPPED_SCALE * scheme.scale * np.log(_AREAS_PER_CHANCE * area))
        options = AlignOptions(min_score=min_score, split=True, mask="none")
        return replace(resolve(options, self.store, scheme, has_statistics=False), unit_size=_UNIT_SIZE)

    def gapless_step(self, model: PairModel) -> PairModel | None:
        """Count the pairs of strong HSPs outside simple repeats, in the middle half by identity."""
        settings = self.settings_for(model.scheme("training"))
        rules = stage_rules(settings, settings.min_score).hsps
        jobs = product(units_of(Queries.of(self.sample), _UNIT_SIZE), range(len(self.store.volumes)))
        hsps = np.concatenate(list(self.workers.map(lambda job: find_hsps(self.store, job[1], rules, job[0])[0], jobs)))
        hsps = hsps[hsps["score"] > _STRONG_HSP * settings.min_score]
        tables = []
        for reference, query, length, _ in hsps[:: len(hsps) // _MAX_HSPS + 1].tolist():
            bottom = (
                self.sample.symbols[query : query + length]
                if query >= 0
                else self.sample.symbols[-query - length : -query][::-1] ^ COMPLEMENT
            )
            top = symbols_of(self.store.records.text, reference, reference + length) & CODE
            is_plain = (top < 4) & ((bottom & (CODE | REPEAT)) < 4)
            if is_plain.mean() > _MIN_PLAIN_SHARE:
                tables.append(np.bincount((4 * top + (bottom & 3))[is_plain], minlength=16).reshape(4, 4))
        identities = np.array([table.trace() / table.sum() for table in tables])
        is_chosen = (self.identities[0] <= identities) & (identities <= self.identities[1])
        if not is_chosen.any():
            return None
        low, high = np.percentile(identities[is_chosen], [25, 75], method="nearest")
        pairs = np.sum(tables, axis=0, where=(is_chosen & (low <= identities) & (identities <= high))[:, None, None])
        return model._replace(pairs=fitted(PairCounts(pairs, 0, 0)).pairs) if pairs.sum() >= MIN_PAIRS / 10 else None

    def alignments(self, settings: Settings) -> Alignments:
        """Split alignments that are sure of their place, good outside simple repeats, and in the identity window."""
        results = align_batch(self.store, settings, self.sample, self.workers)
        parts = results.alignments
        counts = column_counts(results)
        identities = counts["matches"] / (counts["matches"] + counts["mismatches"])
        unmasked = best_segments(
            scoring_context(self.store.records.text, self.sample.symbols, settings.scheme.scores(REPEAT)), parts
        )
        is_good = (parts.rows["mismap"] <= _SUREST_MISMAP) & (
            unmasked >= np.maximum(settings.min_score, parts.rows["score"] // 2)
        )
        return parts.picked(is_good & (self.identities[0] <= identities) & (identities <= self.identities[1]))

    def gapped_step(self, model: PairModel) -> PairModel | None:
        settings = self.settings_for(model.scheme("training"))
        found = self.alignments(settings)
        self.pairs = int(found.rows["reference_size"].sum())
        if self.pairs < MIN_PAIRS:
            return None
        chosen = range(0, len(found.rows), self.pairs // self.budget.max_pairs + 1)
        context = scoring_context(self.store.records.text, self.sample.symbols, settings.scheme.scores())
        bands = [band_of(context, found, r) for r in chosen]
        for _ in range(self.budget.refits):
            parts = self.workers.map(partial(expected_counts, model=model), [bands[i::8] for i in range(8)])
            model = fitted(PairCounts(*map(sum, zip(*parts, strict=True))))  # type: ignore[arg-type]
        return model


def _starting_model(store: Store, sample: Batch) -> PairModel:
    """It has the real composition, or else chance alignments of skewed sequences would be learnt from."""
    query = frequencies_of(np.bincount(sample.symbols & CODE, minlength=4)[:4])
    return default_model(None, frequencies_of(store.core_counts), query)


def infer(
    store: Store, sample: Batch, budget: TrainingBudget, identities: tuple[float, float], workers: Workers
) -> Inferred | None:
    """None if too little of the sample aligns."""
    plain = load_scheme("1,-1")
    mark_repeats(sample.symbols, 0, len(sample.symbols), plain.repeat_odds, REPEAT)
    trainer = _Trainer(store, sample, budget, identities, workers)
    first = _starting_model(store, sample)
    gapless, first_ending = iterate(first, trainer.gapless_step, budget.gapless_rounds)
    if gapless and divergence_of(gapless.pairs) < budget.min_divergence:
        return Inferred(gapless, 0, [first_ending])
    # Gapless alignments are the best-kept stretches, so their scores are a harsh start: meet them half way.
    start = first._replace(pairs=(first.pairs + (gapless or first).pairs) / 2)
    model, second_ending = iterate(start, trainer.gapped_step, budget.searches)
    log.debug("Substitution scores %s; gap scores %s.", first_ending, second_ending)
    return Inferred(model, trainer.pairs, [first_ending, second_ending]) if model and model.scheme("").model else None


def weak_density(store: Store, sample: Batch, scheme: Scheme, workers: Workers) -> float:
    """The nats a letter that the weakest quarter of the sample's aligned letters score. Its repeats must be marked."""
    trainer = _Trainer(store, sample, QUICK, (0, 1), workers)
    rows = trainer.alignments(trainer.settings_for(scheme)).rows
    densities = np.repeat(rows["score"] / rows["query_size"] / scheme.scale, rows["query_size"])
    return float(np.percentile(densities, 25)) if len(densities) >= MIN_PAIRS else np.inf
