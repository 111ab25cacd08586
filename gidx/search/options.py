"""What users may choose about a search."""

import os
from dataclasses import dataclass

from gidx.errors import UsageError, require_choice, require_range
from gidx.scoring.scheme import LARGEST_SCORE

MASKS = ("none", "seeds", "gapless", "post")
LARGEST_THRESHOLD = 10**15


@dataclass(frozen=True, kw_only=True)
class AlignOptions:
    """How a search is done. Each field is the `gidx align` option of the same name; None leaves the choice to gidx."""

    scores: str | os.PathLike[str] | None = None
    gap_open: int | None = None
    gap_extend: int | None = None
    min_score: int | None = None
    evalue: float | None = None
    split: bool = False
    one_to_one: bool = False
    max_mismap: float | None = None
    sensitivity: float = 0.5
    strand: str | None = None
    mask: str = "none"
    find_repeats: bool = True
    rareness: int | None = None
    min_length: int | None = None
    max_length: int | None = None
    query_step: int | None = None
    cull: int | None = None
    gapless_score: int | None = None
    gapless_drop: int | None = None
    gapped_drop: int | None = None
    screens: bool = True

    def __post_init__(self) -> None:
        require_range("--gap-open", self.gap_open, 0, LARGEST_SCORE)
        require_range("--gap-extend", self.gap_extend, 1, LARGEST_SCORE)
        require_range("--min-score", self.min_score, 1, LARGEST_THRESHOLD)
        require_range("--evalue", self.evalue, 1e-300, 1e12)
        if self.min_score and self.evalue:
            raise UsageError("Give --min-score or --evalue, not both.")
        if not self.find_repeats and self.mask == "none":
            raise UsageError("--no-find-repeats needs --mask: nothing is masked without it.")
        require_range("--max-mismap", self.max_mismap, 0, 1)
        require_range("--sensitivity", self.sensitivity, 0, 1)
        require_choice("--mask", self.mask, MASKS)
        require_range("--rareness", self.rareness, 1, 1_000_000)
        require_range("--query-step", self.query_step, 1, 1_000_000)
        require_range("--cull", self.cull, 0, 1_000_000)
        require_range("--gapless-score", self.gapless_score, 1, LARGEST_THRESHOLD)
        require_range("--gapless-drop", self.gapless_drop, 0, 100 * LARGEST_SCORE)
        require_range("--gapped-drop", self.gapped_drop, 0, 100 * LARGEST_SCORE)
        if self.min_length and self.max_length and self.min_length > self.max_length:
            raise UsageError("--min-length is greater than --max-length.")
        if self.max_mismap is not None and not self.is_split:
            raise UsageError("--max-mismap needs --split or --one-to-one, which compute mismap probabilities.")

    @property
    def seed(self) -> str:
        """For a DNA reference that is yet to be indexed."""
        return (
            "mam8"
            if self.sensitivity >= 0.9
            else "mam4"
            if self.sensitivity >= 0.7
            else "yass"
            if self.sensitivity > 0.1
            else "near"
        )

    @property
    def is_split(self) -> bool:
        return self.split or self.one_to_one
