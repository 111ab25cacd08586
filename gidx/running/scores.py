"""The scores for a run: named, from a file, from an earlier run's header, or inferred."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

import numpy as np

from gidx.errors import DataError, UsageError, require_choice, require_range
from gidx.formats.notes import read_notes
from gidx.index.store import Store
from gidx.progress import Progress
from gidx.running.queries import Meter, query_batches
from gidx.scoring.files import load_scheme, matrix_lines, scheme_names
from gidx.scoring.scheme import Scheme
from gidx.scoring.statistics import gumbel_of
from gidx.search.statistics import frequencies_of
from gidx.sequences.alphabet import CODE
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source, text_lines
from gidx.sequences.strings import as_text
from gidx.threads import Workers, put_back
from gidx.training.default import default_scheme
from gidx.training.inference import MIN_PAIRS, QUICK, THOROUGH, Inferred, infer, weak_density
from gidx.training.sampling import sample_of
from gidx.version import VERSION

log = logging.getLogger("gidx")
FALLBACK = "hoxd70"
_LETTERS_READ_AHEAD = 1 << 22
_MAX_FALLBACK_SKEW = 0.05  # HOXD70 suits 40% to 60% G+C


def given_scheme(choice: str | os.PathLike[str]) -> Scheme:
    """Like `load_scheme`, but a MAF file gives the scores in its header."""
    if os.path.isfile(choice) and os.fspath(choice).lower() not in scheme_names():
        comments = list(takewhile(lambda line: line[1].startswith(b"#"), text_lines(Source(choice), "a score file")))
        if comments and comments[0][1].startswith(b"##maf"):
            scheme = read_notes(
                os.fspath(choice), [(number, as_text(line[1:])) for number, line in comments], True
            ).scheme
            if scheme is None:
                raise DataError(choice, "the header of this MAF file does not give its scores", "Give a score file")
            is_auto = any(line.strip() == b"# scores: auto" for _, line in comments)
            return replace(scheme, name="auto") if is_auto else scheme  # so that the run is repeated exactly
    return load_scheme(choice)


def scheme_for(
    choice: str | os.PathLike[str] | None, store: Store, batches: Iterator[Batch], workers: Workers
) -> tuple[Scheme, Iterator[Batch]]:
    """Return the batches too, since inference reads ahead."""
    if choice not in (None, "auto"):
        return given_scheme(choice), batches  # type: ignore[arg-type]
    if not store.alphabet.is_dna:
        if choice:
            raise UsageError("`scores` auto is for DNA, but the index holds proteins. Name a matrix, such as blosum62.")
        return load_scheme("blosum62"), batches
    first: list[Batch] = []
    while sum(len(batch.symbols) for batch in first) < _LETTERS_READ_AHEAD and (batch := next(batches, None)):
        first.append(batch)
    sample = sample_of(first, QUICK.letters) if sum(len(batch.symbols) for batch in first) >= MIN_PAIRS else None
    return _default_scheme(store, sample, workers), put_back(first, batches)


def _default_scheme(store: Store, sample: Batch | None, workers: Workers) -> Scheme:
    reference = frequencies_of(store.core_counts)
    query = frequencies_of(np.bincount(sample.symbols & CODE, minlength=4)[:4]) if sample else reference
    inferred = sample and infer(store, sample, QUICK, (0, 1), workers)
    if sample and inferred:
        usual = default_scheme(inferred.model, reference, query)
        density = weak_density(store, sample, usual, workers) if inferred.pairs else np.inf
        for scheme in (default_scheme(inferred.model, reference, query, density), usual):
            if gumbel_of(scheme, workers=workers):
                log.info("Inferred scores from sample alignments of %.1f%% identity.", 100 * inferred.model.identity)
                return scheme
    if np.abs(np.append(reference, query) - 0.25).max() < _MAX_FALLBACK_SKEW:
        log.info("Too little aligns to infer scores from, so they are %s.", FALLBACK)
        return load_scheme(FALLBACK)
    log.info("Too little aligns to infer scores from, so they are fitted to the composition alone.")
    return _composition_scheme(tuple(reference), tuple(query))


@lru_cache(maxsize=16)
def _composition_scheme(reference: tuple[float, ...], query: tuple[float, ...]) -> Scheme:
    return default_scheme(None, np.array(reference), np.array(query))


def _score_file(inferred: Inferred, style: str) -> str:
    scheme = inferred.model.scheme("trained")
    model = inferred.model
    lines = [
        f"# Scores inferred by gidx {VERSION} from {inferred.pairs:,} aligned letters",
        f"# identity {model.identity:.4f}, gap open probability {model.gap_open:.5f}, gap extend probability "
        f"{model.gap_extend:.4f}",
        f"# The gapless phase {inferred.endings[0]}; the gapped phase {inferred.endings[1]}.",
    ]
    gaps = scheme.gaps
    if style == "last":
        lines += [f"#last -t{scheme.scale}", f"#last -a {gaps.deletion_open}", f"#last -b {gaps.deletion_extend}"]
    else:
        lines += [f"gap_open_penalty = {gaps.deletion_open}", f"gap_extend_penalty = {gaps.deletion_extend}"]
    return "\n".join([*lines, *matrix_lines(scheme, "ACGT"), ""])


def train(
    store: Store,
    sources: Sequence[Source],
    workers: Workers,
    progress: Progress,
    *,
    likeliest: Iterator[Batch] | None = None,
    style: str,
    min_identity: float,
    max_identity: float,
    sample_size: int | None,
) -> str:
    """Return the text of a score file. Identities are percentages. A quantum query comes as its `likeliest` bases."""
    require_choice("`format`", style, ("last", "lastz"))
    require_range("`min_identity`", min_identity, 0, 100)
    require_range("`max_identity`", max_identity, min_identity, 100)
    require_range("`sample_size`", sample_size, 10_000, 10**9)
    if not store.alphabet.is_dna:
        raise UsageError(f"Scores are inferred for DNA, but {store.path} holds proteins.")
    budget = THOROUGH._replace(letters=sample_size, max_pairs=sample_size // 2) if sample_size else THOROUGH
    meter = Meter(sources, progress, "Sampling")
    batches = likeliest or query_batches(meter, store.alphabet, False, 1 << 20)
    sample = sample_of(meter.passing(batches), budget.letters)
    if not (inferred := sample and infer(store, sample, budget, (min_identity / 100, max_identity / 100), workers)):
        cause = "too little of it aligns to the reference to infer scores; the sequences may be unrelated"
        raise DataError(
            sources[0].name, cause, "Check the files, widen the identity window, or try a larger `sample_size`"
        )
    if "diverged" in inferred.endings:
        log.warning("The scores did not settle; those from before they ran off are given.")
    return _score_file(inferred, style)
