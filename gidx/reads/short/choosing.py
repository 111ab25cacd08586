"""Choosing among a short read's or a pair's candidates, and how sure that choice is."""

from typing import Annotated, NamedTuple

from gidx.jit.arrays import Array, Record, fields
from gidx.jit.kernel import helper, inline
from gidx.reads.packing import mixed
from gidx.reads.short.pairing import Pairing, odds_at, pair_odds
from gidx.reads.short.workspace import ReadWorkspace, first_slot
from gidx.reads.tuning import MAX_UNSEEN_ODDS, REPEAT_RISK, UNIQUE_RISK

# The choice for one read. `slot` is -1 for none.
PrimaryChoices = Annotated[Array, fields("slot is_proper", "mismap")]
_MAX_PHRED = 300  # so that no odds overflow
_CHANCE_SLACK = 10  # there are about ten ways to clip a chance match
_TIE = 1e-6  # weights closer than this are equal


class _Weights(NamedTuple):
    """Against the best candidate."""

    seen: float
    max_unseen: float
    likely_unseen: float


@inline
def _odds(phred: int) -> float:
    return 10.0 ** (min(max(phred, -_MAX_PHRED), _MAX_PHRED) / 10)


@helper
def _weigh(workspace: ReadWorkspace, m: int) -> _Weights:
    """Give a mate's candidates their weights."""
    mate = workspace.mates[m]
    total = 0.0
    for candidate in workspace.scores[first_slot(workspace, m) : first_slot(workspace, m) + mate.count]:
        candidate.weight = _odds(candidate.clipped_score - mate.best) if candidate.clipped_score < mate.best else 1.0
        total += candidate.weight
    max_unseen = min(_odds(mate.unseen - mate.best), MAX_UNSEEN_ODDS)
    by_chance = _odds(min(workspace.chance_score + _CHANCE_SLACK - mate.best, 0))
    risk = REPEAT_RISK if mate.is_repetitive else UNIQUE_RISK
    return _Weights(total, max_unseen, min(max_unseen, 1.0) * risk + by_chance)


@inline
def _tie_breaker(workspace: ReadWorkspace, slot: int) -> float:
    """A factor a hair above 1 that depends on the read and the place, so that ties spread over the copies."""
    return 1 + mixed(workspace.reads.hashes[workspace.mates[0].read], workspace.rows[slot].reference) * _TIE / 2**33


@helper
def choose_single(workspace: ReadWorkspace, m: int, choice: Record, negligible: float) -> bool:
    """Fill in the choice, and say whether more seeds could change it."""
    weights = _weigh(workspace, m)
    best = 0.0
    choice.slot = -1
    choice.is_proper = False
    for slot in range(first_slot(workspace, m), first_slot(workspace, m) + workspace.mates[m].count):
        weight = workspace.scores[slot].weight * _tie_breaker(workspace, slot)
        if weight > best:
            best = weight
            choice.slot = slot
    choice.mismap = 1 - 1 / (weights.seen + weights.likely_unseen) if weights.seen else 1.0
    return weights.seen == 0 or weights.max_unseen > max(negligible, weights.seen - 1)


@inline
def _proper_weight(workspace: ReadWorkspace, pairing: Pairing, a: int, b: int) -> float:
    if abs(workspace.rows[a].reference - workspace.rows[b].reference) > pairing.reach:
        return 0.0
    odds = pair_odds(workspace, pairing, workspace.rows[a], workspace.rows[b])
    return workspace.scores[a].weight * workspace.scores[b].weight * odds


@inline
def _unrescued_weight(workspace: ReadWorkspace, m: int) -> float:
    total = 0.0
    for candidate in workspace.scores[first_slot(workspace, m) : first_slot(workspace, m) + workspace.mates[m].count]:
        total += 0.0 if candidate.is_rescued else candidate.weight
    return total


@helper
def choose_pair(workspace: ReadWorkspace, pairing: Pairing, choices: Array, negligible: float) -> bool:
    """Like `choose_single`, by the sum over every pairing."""
    is_doubtful = choose_single(workspace, 0, choices[0], negligible)
    is_doubtful |= choose_single(workspace, 1, choices[1], negligible)
    if choices[0].slot < 0 or choices[1].slot < 0:
        return is_doubtful
    first, second = _weigh(workspace, 0), _weigh(workspace, 1)
    firsts = range(workspace.mates[0].count)
    seconds = range(first_slot(workspace, 1), first_slot(workspace, 1) + workspace.mates[1].count)
    total = first.seen * second.seen
    best = 1 + _TIE  # the two best candidates, as unrelated
    for a in firsts:
        for b in seconds:
            weight = _proper_weight(workspace, pairing, a, b)
            total += weight
            if 2 * weight > best and weight * _tie_breaker(workspace, a) > best:
                best = weight * _tie_breaker(workspace, a)
                choices[0].slot = a
                choices[1].slot = b
                choices[0].is_proper = choices[1].is_proper = True

    # A proper pair may yet be missing if neither mate was seen, or if no partner was looked for.
    unseen_pairs = (first.max_unseen + _unrescued_weight(workspace, 0)) * second.max_unseen
    unseen_pairs += _unrescued_weight(workspace, 1) * first.max_unseen
    max_unseen = odds_at(pairing, 0.0) * unseen_pairs + first.max_unseen * second.seen + second.max_unseen * first.seen
    risk = REPEAT_RISK if workspace.mates[0].is_repetitive and workspace.mates[1].is_repetitive else UNIQUE_RISK
    whole = total + risk * min(max_unseen, best) + first.likely_unseen * second.seen + second.likely_unseen * first.seen

    a, b = choices[0].slot, choices[1].slot
    with_a = workspace.scores[a].weight * (second.seen + second.likely_unseen)
    with_b = workspace.scores[b].weight * (first.seen + first.likely_unseen)
    for other in seconds:
        with_a += _proper_weight(workspace, pairing, a, other)
    for other in firsts:
        with_b += _proper_weight(workspace, pairing, other, b)
    choices[0].mismap = max(1 - with_a / whole, 0.0)
    choices[1].mismap = max(1 - with_b / whole, 0.0)
    return max_unseen > max(negligible * total, total - best)
