"""Reducing distributions to a small alphabet, and scoring that alphabet at an evolutionary distance."""

import numpy as np

from gidx.jit.arrays import Array
from gidx.quantum.ancestor import Substitutions
from gidx.quantum.files import INFERRED_NOTE, SCORES_NOTE, SYMBOL_NOTE

_FLOOR = 1e-4  # relative entropy is infinite at a probability of 0
_MAX_POINTS = 30_000  # a sample this large finds the same clusters, in bounded time


def _distances(points: Array, centres: Array) -> Array:
    """Symmetric relative entropy: the sum of (p - q)(ln p - ln q)."""
    logs = np.log(points)
    centre_logs = np.log(centres)
    return (
        (points * logs).sum(axis=1)[:, None]
        + (centres * centre_logs).sum(axis=1)
        - points @ centre_logs.T
        - logs @ centres.T
    )


def _nearest(points: Array, centres: Array) -> Array:
    return np.concatenate(
        [_distances(points[i : i + 8192], centres).argmin(axis=1) for i in range(0, len(points), 8192)]
    )


def encode(probabilities: Array, max_symbols: int) -> tuple[Array, Array]:
    """An alphabet, and each position's symbol from 0. It holds each symbol's complement, as LASTZ needs."""
    if max_symbols < 4:  # too few to pair
        return _clustered(probabilities, max_symbols)
    is_flipped = probabilities.argmax(axis=1) >= 2
    half, symbols = _clustered(np.where(is_flipped[:, None], probabilities[:, ::-1], probabilities), max_symbols // 2)
    return np.vstack([half, half[:, ::-1]]), symbols + len(half) * is_flipped


def _complements(code: Array) -> Array | None:
    """For each listed symbol, the one with the complementary probabilities; or None if some have none."""
    symbols = np.flatnonzero(code.sum(axis=1))
    differences = np.abs(code[symbols, None, ::-1] - code[symbols]).max(axis=2)
    partners = differences.argmin(axis=1)
    if np.abs(code[symbols, ::-1] - np.roll(code[symbols], len(symbols) // 2, axis=0)).max() < _FLOOR:
        partners = np.roll(
            np.arange(len(symbols)), len(symbols) // 2
        )  # as `encode` pairs them, even where two are equal
    is_paired = (partners[partners] == np.arange(len(symbols))).all() and differences.min(axis=1).max() < _FLOOR
    return symbols[partners] if is_paired else None


def _clustered(probabilities: Array, max_symbols: int) -> tuple[Array, Array]:
    """By k-means, started from the points that cost most."""
    floored = np.maximum(probabilities.round(6), _FLOOR)
    points, numbers, counts = np.unique(
        floored / floored.sum(axis=1, keepdims=True), axis=0, return_inverse=True, return_counts=True
    )
    chosen = np.argsort(-counts, kind="stable")[: _MAX_POINTS // 2]
    chosen = np.union1d(chosen, np.linspace(0, len(points) - 1, _MAX_POINTS // 2).astype(int))
    sample = points[chosen]
    weights = counts[chosen]
    centres = sample[[weights.argmax()]]
    costs = np.full(len(sample), np.inf)
    while len(centres) < min(max_symbols, len(sample)):
        costs = np.minimum(costs, _distances(sample, centres[-1:])[:, 0])
        centres = np.vstack([centres, sample[(costs * weights).argmax()]])
    for _ in range(10):
        nearest = _nearest(sample, centres)
        totals = np.bincount(nearest, weights, len(centres))[:, None]
        means, log_means = (
            np.column_stack([np.bincount(nearest, weights * c, len(centres)) for c in v.T]) / np.maximum(totals, 1)
            for v in (sample, np.log(sample))
        )
        moved = means + np.exp(log_means) / np.exp(log_means).sum(
            axis=1, keepdims=True
        )  # each direction's own best centre
        centres = np.where(totals > 0, moved / 2, centres)
    used, symbols = np.unique(_nearest(points, centres), return_inverse=True)
    return centres[used], symbols[numbers.ravel()]


def _code_notes(code: Array, symbols: Array) -> list[str]:
    return [
        f"{INFERRED_NOTE} by gidx align, from these probabilities. Remove this line to have it use the scores below.",
        *(f"{SYMBOL_NOTE}{symbol:02X} {' '.join(f'{p:.6f}' for p in code[symbol])}" for symbol in symbols),
    ]


def score_file(code: Array, model: Substitutions, distance: float, is_distance_known: bool = True) -> str:
    """LASTZ's form, scaled so that the best score is 100. A symbol that the code does not list gets no column."""
    symbols = np.flatnonzero(code.sum(axis=1))
    bits = np.log2(code[symbols] @ model.transitions(distance) / model.frequencies).T
    scores = np.rint(bits * 100 / bits.max()).astype(int)
    lines = [
        f"{SCORES_NOTE} at a distance of {distance:g} substitutions a site",
        *([] if is_distance_known else _code_notes(code, symbols)),
        "gap_open_penalty = 400",
        "gap_extend_penalty = 30",
        "x_drop = 910  # LASTZ's default comes from A against A, which is not here",
        "",
    ]
    if (complements := _complements(code)) is None:
        lines += ["# Some symbols have no complement, so LASTZ needs --strand=plus."]
        lines += ["  " + " ".join(f"   {symbol:02X}" for symbol in symbols)]
    else:
        lines += [
            "  " + " ".join(f"{symbol:02X}~{other:02X}" for symbol, other in zip(symbols, complements, strict=True))
        ]
    return (
        "\n".join(
            lines
            + [f"{base} " + " ".join(f"{score:5}" for score in row) for base, row in zip("ACGT", scores, strict=True)]
        )
        + "\n"
    )
