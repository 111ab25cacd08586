"""What users may choose about a search."""

import math
import os
import re
from dataclasses import dataclass, replace
from typing import Any

from gidx.errors import UsageError, require_choice, require_range
from gidx.scoring.scheme import LARGEST_SCORE

MASKS = ("none", "seeds", "gapless", "post")
LARGEST_THRESHOLD = 10**15


_SEEDS = ((0.9, "mam8"), (0.7, "mam4"), (0.1, "yass"), (0, "near"))  # from each sensitivity up
_LASTZ = {
    "scores": "hoxd70",
    "min_score": 3000,
    "gapless_score": 3000,
    "gapless_drop": 910,
    "transitions": 1,
    "entropy": True,
}


def number_pair(option: str, text: str | None) -> tuple[int, int] | None:
    found = re.fullmatch(r"(-?\d{1,4})(?:\.\.|,)(-?\d{1,4})", text or "")
    if text is not None and (not found or (option == "--twins" and int(found[1]) > int(found[2]))):
        raise UsageError(
            f"{option} takes two numbers, such as {'-10..10' if option == '--twins' else '2,14'}, not {text!r}."
        )
    return (int(found[1]), int(found[2])) if found else None


def ball_threshold(ball: str | int, best: int) -> int:
    """A score, or a percentage of the best possible."""
    found = re.fullmatch(r"(-?\d{1,9})|(\d*\.?\d+)%", str(ball))
    if not found or float(found[2] or 0) > 100:
        raise UsageError(f"--ball takes a score, or a percentage such as 70%, not {ball!r}.")
    return int(found[1]) if found[1] else math.ceil(best * float(found[2]) / 100)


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
    preset: str | None = None
    fixed: bool = False
    transitions: int | None = None
    twins: str | None = None
    seed_filter: str | None = None
    entropy: bool | None = None
    chain: bool = False
    interpolate: bool | None = None
    method: str = "extend"
    anchor_length: int | None = None
    anchor_share: float | None = None
    anchor_distance: int | None = None
    quantum: bool = False
    ball: str | int | None = None
    code: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        require_range("--gap-open", self.gap_open, 0, LARGEST_SCORE)
        require_range("--gap-extend", self.gap_extend, 1, LARGEST_SCORE)
        require_range("--min-score", self.min_score, 1, LARGEST_THRESHOLD)
        require_range("--evalue", self.evalue, 1e-300, 10**12)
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
        require_choice("--preset", self.preset, ("lastz",))
        require_choice("--method", self.method, ("extend", "anchored"))
        require_range("--transitions", self.transitions, 0, 2)
        require_range("--anchor-length", self.anchor_length, 8, 10**9)
        require_range("--anchor-share", self.anchor_share, 0, 1)
        require_range("--anchor-distance", self.anchor_distance, 1, 10**6)
        for option, value in ("--twins", self.twins), ("--seed-filter", self.seed_filter):
            number_pair(option, value)
        if self.ball is not None:
            ball_threshold(self.ball, 1)
        if self.method != "anchored" and (self.anchor_length, self.anchor_share, self.anchor_distance) != (None,) * 3:
            raise UsageError("--anchor-length, --anchor-share and --anchor-distance need --method anchored.")
        if self.method == "anchored" and (
            self.preset or self.entropy or self.gapless_score or self.gapless_drop is not None
        ):
            raise UsageError(
                "--method anchored starts from exact matches, so --preset, --entropy and the gapless options do not "
                "apply."
            )
        if self.fixed and (self.min_length or self.max_length):
            raise UsageError("--fixed sets the seed's length, so give it or --min-length and --max-length, not both.")
        if self.min_length and self.max_length and self.min_length > self.max_length:
            raise UsageError("--min-length is greater than --max-length.")
        if self.max_mismap is not None and not self.is_split:
            raise UsageError("--max-mismap needs --split or --one-to-one, which compute mismap probabilities.")

    def with_preset(self) -> "AlignOptions":
        """LASTZ's defaults, where the preset is chosen and nothing else is given."""
        if not self.preset:
            return self
        changes: dict[str, Any] = {name: value for name, value in _LASTZ.items() if getattr(self, name) is None}
        changes |= {"min_score": None} if self.evalue else {}
        changes |= {"mask": "gapless", "find_repeats": False} if self.mask == "none" else {}
        return replace(self, fixed=not (self.min_length or self.max_length), **changes)

    @property
    def seed(self) -> str:
        """For a DNA reference that is yet to be indexed."""
        if self.preset or self.method == "anchored" or self.quantum or self.ball:
            return "12of19" if self.preset else "exact"
        return next(name for least, name in _SEEDS if self.sensitivity >= least)

    @property
    def is_split(self) -> bool:
        return self.split or self.one_to_one
