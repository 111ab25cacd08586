"""The scores used when none are given.

They take the shape of the sample's substitutions and the real composition, but always suit distant sequences. A sample
shows only the easiest alignments, and scores fitted to those would hide the rest. Close sequences lose nothing by it.
"""

import numpy as np

from gidx.jit.arrays import Array
from gidx.scoring.scheme import Gaps, Scheme, core_scheme
from gidx.sequences.alphabet import DNA
from gidx.training.model import HIGHEST_SCORE, PairModel

# Divergence is the share of the way from identical to unrelated: 0.4 is 70% identity, where composition is even.
MIN_DIVERGENCE = 0.38
MAX_DIVERGENCE = 0.45
# Against simulated truth, these did best from 60% to 99% identity: pairs score a little over their log odds,
# which carries an alignment through its weak stretches, and gaps cost about what they do in HOXD70.
PAIR_BONUS = 0.015
OPEN_NATS = 4.5
EXTEND_NATS = 0.29
# Where much of the sample barely aligns under those, more lies just out of reach, and a larger bonus gains more recall
# than it costs precision. Simulated human and mouse have a `weak_density` of 0.17, and dog and rat 0.12.
FAR_PAIR_BONUS = 0.06
FAR_DENSITIES = (0.13, 0.16)
_GAP_OPEN = 0.015  # for the model from which inference starts
_GAP_EXTEND = 0.8
_PRIOR_SUBSTITUTIONS = 0.001  # for each letter, so that identical sequences still give the usual shape
_USUAL_SHAPE = np.array([[0, 1, 3, 1], [1, 0, 1, 3], [3, 1, 0, 1], [1, 3, 1, 0]]) / 20  # three transitions in five
_STEPS = 40  # of bisection, and of scaling to the frequencies; far more than integer scores can show


def divergence_of(pairs: Array) -> float:
    return float((1 - pairs.trace()) / (1 - pairs.sum(axis=1) @ pairs.sum(axis=0)))


def _with_frequencies(pairs: Array, reference: Array, query: Array) -> Array:
    for _ in range(_STEPS):
        pairs = pairs * (reference / pairs.sum(axis=1))[:, None]
        pairs = pairs * (query / pairs.sum(axis=0))
    return pairs


def _evolved(pairs: Array, divergence: float, reference: Array, query: Array) -> Array:
    """Run the substitutions of a symmetric table on, or back, until they reach a divergence."""
    roots = np.sqrt(pairs.sum(axis=1))
    values, vectors = np.linalg.eigh(pairs / np.outer(roots, roots))
    rates = np.log(values.clip(1e-9, 1))
    low, high = 0.0, 20 / -rates[:-1].max()
    for _ in range(_STEPS):
        middle = (low + high) / 2
        evolved = ((vectors * np.exp(rates * middle)) @ vectors.T * np.outer(roots, roots)).clip(1e-9)
        low, high = (middle, high) if divergence_of(evolved) < divergence else (low, middle)
    return _with_frequencies(evolved, reference, query)


def default_model(inferred: PairModel | None, reference: Array, query: Array) -> PairModel:
    """For sequences of the given letter frequencies."""
    pairs = inferred.pairs if inferred else np.diag((reference + query) / 2)
    frequencies = pairs.sum(axis=1)
    pairs = pairs + _PRIOR_SUBSTITUTIONS * 16 * _USUAL_SHAPE * np.outer(frequencies, frequencies)
    pairs = pairs / pairs.sum()
    divergence = float(np.clip(divergence_of(pairs), MIN_DIVERGENCE, MAX_DIVERGENCE))
    return PairModel(_evolved(pairs, divergence, reference, query), _GAP_OPEN, _GAP_EXTEND)


def default_scheme(inferred: PairModel | None, reference: Array, query: Array, weak_density: float = np.inf) -> Scheme:
    bonus = np.interp(weak_density, FAR_DENSITIES, (FAR_PAIR_BONUS, PAIR_BONUS))
    nats = np.log(default_model(inferred, reference, query).odds) + bonus
    unit = HIGHEST_SCORE / nats.max()
    gaps = Gaps(*[round(OPEN_NATS * unit), max(round(EXTEND_NATS * unit), 1)] * 2)
    return core_scheme("auto", DNA, np.rint(nats * unit), gaps)
