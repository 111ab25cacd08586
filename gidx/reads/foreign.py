"""The odds that a part's source is not in the reference, so that its best place is only a relative's.

That needs a reason: the reference shows relatives of the place, or the part is far worse than another of its read. The
part's own errors then weigh for or against it. Their count is geometric, as variants come in clusters. Nothing here is
learnt from the run.
"""

import numpy as np

from gidx.alignments.results import PROPER, SECONDARY, SUPPLEMENTARY
from gidx.jit.arrays import Array
from gidx.reads import tuning
from gidx.reads.placed import Placed

_MAX_EXPONENT = 50


def likelihood_ratios(errors: Array, expected: Array, pairs: Array) -> Array:
    """A relative against the true source, given how many sequencing errors are expected."""
    native = expected + tuning.VARIATION * pairs.clip(1)
    foreign = native + tuning.RELATIVE_DIVERGENCE * pairs
    logarithms = errors * np.log(foreign / native) + (errors + 1) * np.log((1 + native) / (1 + foreign))
    return np.exp(np.minimum(logarithms, _MAX_EXPONENT))


def foreign_odds(placed: Placed, reads: int) -> Array:
    traits = placed.traits
    numbers = placed.alignments.rows["query_id"]
    priors = tuning.WHOLE_ODDS ** traits["explained"] * tuning.PARTIAL_ODDS ** (1 - traits["explained"])
    odds = priors * traits["relatives"] * likelihood_ratios(traits["errors"], traits["expected"], traits["pairs"])

    proper = np.flatnonzero(traits["flag"] & PROPER)  # mates have one source, so the better one speaks for both
    odds[proper] = np.minimum(odds[proper], odds[placed.primary_rows(reads)[numbers[proper] ^ 1]])

    if (traits["flag"] & SUPPLEMENTARY).any():
        rates = np.where(traits["flag"] & SECONDARY, 1, (traits["errors"] + 1) / traits["pairs"].clip(1))
        best_rates = np.ones(reads)
        np.minimum.at(best_rates, numbers, rates)
        ratios = likelihood_ratios(traits["errors"], best_rates[numbers] * traits["pairs"], traits["pairs"])
        odds += (ratios > tuning.FAR_WORSE) * tuning.WORSE_PART_ODDS * ratios
    return odds


def with_foreign_odds(placed: Placed, reads: int) -> Placed:
    """Add them to the mismap probabilities, and drop the supplementary alignments that are probably a relative's."""
    odds = foreign_odds(placed, reads)
    rows = placed.alignments.rows
    is_counted = (placed.traits["flag"] & SECONDARY) == 0
    rows["mismap"] = np.where(is_counted, (rows["mismap"] + odds) / (1 + odds), 1.0)
    is_kept = ((placed.traits["flag"] & SUPPLEMENTARY) == 0) | (odds <= 1)
    return placed if is_kept.all() else placed.picked(is_kept)
