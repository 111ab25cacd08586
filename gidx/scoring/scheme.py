"""A score scheme: a substitution matrix and affine gap costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Int32Table
from gidx.sequences.alphabet import AMINO_ACID_CHOICES, CODE, FIRST_END, IUPAC, Alphabet

BLOCKED = -(1 << 30)  # the score of anything against an END
REFERENCE_SYMBOLS = 64
QUERY_SYMBOLS = 256
# A root is looked for from above, in steps too small to pass over two roots, and then by bisection.
_MAX_MATCH_NATS = 12
_SCAN_STEPS = 120
_SCAN_FACTOR = 0.93
_BISECTIONS = 45


class Gaps(NamedTuple):
    """A gap of length k costs open + k * extend.

    A deletion lacks query letters; an insertion lacks reference letters.
    """

    deletion_open: int
    deletion_extend: int
    insertion_open: int
    insertion_extend: int


class Scores(NamedTuple):
    """A scheme as kernels take it."""

    matrix: Int32Table  # [reference symbol, query symbol]
    gaps: Gaps
    highest: int


class Model(NamedTuple):
    """The probabilities that a matrix implies: score(x, y) = scale * ln(p(x, y) / (p(x) p(y)))."""

    scale: float
    reference: Array
    query: Array


@dataclass(frozen=True, eq=False)
class Scheme:
    name: str
    alphabet: Alphabet
    given: Mapping[tuple[str, str], int]  # by reference letter and query letter; all pairs of core letters at least
    gaps: Gaps
    unknown_score: int | None = None  # for N and X where they are not given; the lowest score by default
    given_scale: float | None = None
    settings: Mapping[str, str] = field(default_factory=dict)  # search options that the scheme's file asks for

    @cached_property
    def core(self) -> Array:
        letters = self.alphabet.letters[: self.alphabet.core]
        return np.array([[self.given[x, y] for y in letters] for x in letters])

    @cached_property
    def model(self) -> Model | None:
        """None if the scores are not those of local alignment, because random letters would score well."""
        return implied_model(self.core)

    @property
    def scale(self) -> float:
        assert self.model is not None
        return self.given_scale or self.model.scale

    @cached_property
    def by_code(self) -> Array:
        """The score of each pair of codes. An ambiguous letter scores the mean odds of the letters it stands for."""
        assert self.model is not None
        core = self.alphabet.letters[: self.alphabet.core]
        choices = (IUPAC if self.alphabet.is_dna else AMINO_ACID_CHOICES) | {letter: letter for letter in core}
        members = np.array([[letter in choices.get(x, "") for letter in core] for x in self.alphabet.letters])
        rows = members * self.model.reference
        columns = members * self.model.query
        with np.errstate(invalid="ignore", divide="ignore"):
            odds = rows @ np.exp(self.core / self.scale) @ columns.T / np.outer(rows.sum(axis=1), columns.sum(axis=1))
            derived = np.rint(self.scale * np.log(odds))
        unknown = self.core.min() if self.unknown_score is None else self.unknown_score
        derived[~np.isfinite(derived)] = unknown
        scores = np.full((CODE + 1, CODE + 1), BLOCKED, np.int32)
        scores[:FIRST_END, :FIRST_END] = unknown
        for i, x in enumerate(self.alphabet.letters):
            for j, y in enumerate(self.alphabet.letters):
                single = tuple(choices[z] if len(choices.get(z, "")) == 1 else z for z in (x, y))
                scores[i, j] = self.given.get((x, y), self.given.get((single[0], single[1]), derived[i, j]))
        return scores

    @cached_property
    def repeat_odds(self) -> Array:
        """For the simple-repeat finder. DNA has fixed odds, so that masking does not change with the scores."""
        odds = np.full((CODE + 1, CODE + 1), 1 / 3)
        size = self.alphabet.core
        odds[:size, :size] = (
            np.where(np.eye(size), 3, 1 / 3) if self.alphabet.is_dna else np.exp(self.core / self.scale)
        )
        return odds

    def column_shares(self) -> tuple[float, float, float]:
        """For DNA: the shares of matches, transitions and transversions in the alignments that the scores suit."""
        assert self.model is not None
        pairs = np.outer(self.model.reference, self.model.query) * np.exp(self.core / self.model.scale)
        matches = pairs.trace() / pairs.sum()
        transitions = np.roll(pairs, 2, axis=1).trace() / pairs.sum()
        return matches, transitions, 1 - matches - transitions

    @lru_cache(maxsize=64)  # noqa: B019 (every job asks for them)
    def scores(self, masked: int = 0) -> Scores:
        """A letter with any of the `masked` flags scores at most 0."""
        rows = np.arange(REFERENCE_SYMBOLS)[:, None]
        columns = np.arange(QUERY_SYMBOLS)
        matrix = self.by_code[rows[:, 0] & CODE].take(columns & CODE, axis=1)
        if masked:
            matrix = np.where((rows | columns) & masked, np.minimum(matrix, 0), matrix)
        return Scores(matrix, self.gaps, int(self.by_code.max()))

    @lru_cache(maxsize=64)  # noqa: B019 (the same object must come back, for the settings that are kept by it)
    def with_gaps(self, open_cost: int | None, extend_cost: int | None) -> "Scheme":
        costs = [
            given if given is not None else own
            for given, own in zip([open_cost, extend_cost] * 2, self.gaps, strict=True)
        ]
        return self if Gaps(*costs) == self.gaps else replace(self, gaps=Gaps(*costs))


def core_scheme(name: str, alphabet: Alphabet, matrix: Array, gaps: Gaps, scale: float | None = None) -> Scheme:
    letters = alphabet.letters[: alphabet.core]
    return Scheme(
        name,
        alphabet,
        {(x, y): int(matrix[i, j]) for i, x in enumerate(letters) for j, y in enumerate(letters)},
        gaps,
        given_scale=scale,
    )


def identity_scores(alphabet: Alphabet, masked: int = 0) -> Scores:
    """With these, gapless extension finds maximal exact matches, and a score is a length. Masked letters add none."""
    rows = np.arange(REFERENCE_SYMBOLS)[:, None]
    columns = np.arange(QUERY_SYMBOLS)
    is_match = ((rows & CODE) == (columns & CODE)) & ((rows & CODE) < alphabet.core)
    matrix = np.where(is_match, ((rows | columns) & masked) == 0, BLOCKED)
    return Scores(matrix.astype(np.int32), Gaps(0, 1, 0, 1), highest=1)


def _root_from_above(excess: Callable[[float], float], high: float) -> float | None:
    """The greatest root below `high` of a function that is negative at `high`."""
    for _ in range(_SCAN_STEPS):
        if excess(low := high * _SCAN_FACTOR) > 0:
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if excess(middle) > 0 else (low, middle)
            return low
        high = low
    return None


def gapless_lambda(matrix: Array, reference: Array, query: Array) -> float | None:
    """Karlin and Altschul's lambda, for given letter frequencies."""
    if matrix.max() <= 0 or reference @ matrix @ query >= 0:
        return None
    return _root_from_above(lambda x: 1 - float(reference @ np.exp(x * matrix) @ query), _MAX_MATCH_NATS / matrix.max())


def implied_model(matrix: Array) -> Model | None:
    """By the method of Yu, Wootton and Altschul (2003); with equal letter frequencies if that finds no valid ones."""
    if matrix.max() <= 0:
        return None

    def inverse(exponent: float) -> Array:
        return np.linalg.pinv(np.exp(exponent * matrix))

    exponent = _root_from_above(lambda x: inverse(x).sum() - 1, _MAX_MATCH_NATS / matrix.max())
    if exponent:
        reference = inverse(exponent).sum(axis=0)
        query = inverse(exponent).sum(axis=1)
        if min(reference.min(), query.min()) > 0 and abs(query.sum() - 1) < 1e-6:
            return Model(1 / exponent, reference, query)
    equal = np.full(len(matrix), 1 / len(matrix))
    exponent = gapless_lambda(matrix, equal, equal)
    return Model(1 / exponent, equal, equal) if exponent else None
