"""The keyword options, typed for editors, and checked."""

import difflib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Literal, TypedDict, TypeVar

from gidx.errors import UsageError
from gidx.options import FileName

Options = TypeVar("Options")


class AlignKeywords(TypedDict, total=False):
    split: bool
    one_to_one: bool
    join: bool
    max_mismap: float
    sensitivity: float
    strand: Literal["both", "plus", "minus"]
    mask: Literal["none", "seeds", "gapless", "post"]
    max_hits: int
    min_identity: float
    min_query_cover: float
    min_subject_cover: float
    self_hits: bool
    scores: FileName
    gap_open: int
    gap_extend: int
    min_score: int
    evalue: float
    rareness: int
    min_length: int
    max_length: int
    query_step: int
    gapless_score: int
    gapless_drop: int
    gapped_drop: int
    cull: int
    screens: bool
    find_repeats: bool
    chain: bool
    interpolate: bool
    decode: bool
    preset: Literal["lastz"]
    fixed: bool
    transitions: int
    seed_filter: str
    twins: str
    entropy: bool
    method: Literal["extend", "anchored"]
    anchor_length: int
    anchor_share: float
    anchor_distance: int
    inner_seed_length: int
    translate: bool
    genetic_code: int
    frameshift: int
    quantum: bool
    ball: str | int
    pvalue: float
    code: FileName


class MapKeywords(TypedDict, total=False):
    read_group: str
    secondary: int
    copy_tags: bool
    soft_clip: bool
    read_type: Literal["short", "long"]
    interleaved: bool
    quality_offset: Literal[33, 64]
    spliced: bool
    stranded: bool
    max_intron: int | str
    junctions: FileName
    insert_size: float | tuple[float, float] | str


class IndexKeywords(TypedDict, total=False):
    seed: str
    step: int
    sparsity: Literal[1, 2, 4, 8, 16]
    compressed: bool
    preset: Literal["reads"]
    max_size: int | str
    memory: int | str
    volume_size: int | str
    alphabet: Literal["dna", "protein"]
    rename_duplicates: bool


class _UnknownOption(UsageError, TypeError):
    """Python raises TypeError for an unknown keyword, and programs may catch that."""


def checked(kind: type[Options], choices: Mapping[str, Any]) -> Options:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in choices:
        if name not in names:
            nearest = "".join(f" Did you mean `{other}`?" for other in difflib.get_close_matches(name, names, 1))
            raise _UnknownOption(f"There is no option `{name}`.{nearest}")
    return kind(**choices)
