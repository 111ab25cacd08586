"""A read's comment, or its tags from BAM, made fit for SAM."""

import re

import numpy as np

from gidx.alignments.results import PER_BASE_TAG, TAG
from gidx.jit.arrays import Array
from gidx.reads.bam import FAILED_QC
from gidx.sequences.strings import Strings

# These describe an earlier alignment, if the read has had one: the standard tags, and those of common aligners.
# Sequencers use some lower-case names too, so those go only if their type agrees.
_STALE_TAGS = {
    *b"AM CC CG CP H0 H1 H2 HI IH MQ NH PG PQ SM TS UQ".split(),
    *b"X0 X1 XA XG XM XN XO XS XT YS YT jI jM nM".split(),
    *b"cg:Z cm:i cs:Z de:f ds:Z dv:f mc:f mg:f mi:f ms:i nn:i rl:i s1:i s2:i tp:A zd:i".split(),
}
_OWN_TAGS = {*b"AS MC MD NM SA ts:A".split()}  # gidx writes them, and any aligner writes one of them
_PER_BASE_TAGS = {*b"BQ E2 MM MN Mm OQ U2".split()}  # as are arrays
_NUMBER = rb"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"
_TAG = re.compile(
    rb"[A-Za-z][A-Za-z0-9]:(?:A:[!-~]|i:[-+]?\d{1,10}|f:%s|Z:[ !-~]*|H:(?:[0-9A-F]{2})*|B:[cCsSiIf](?:,%s)*+)"
    % (_NUMBER, _NUMBER)
)


def _escaped(text: bytes) -> bytes:
    return re.sub(rb"[^ -~]", lambda found: b"\\x%02x" % found[0][0], text)


def _is_among(field: bytes, names: set[bytes]) -> bool:
    return field[:2] in names or field[:4] in names


def _tags_of(comment: bytes, copies_all: bool, keeps_read_group: bool) -> bytes:
    tags = {}
    others = []
    for field in filter(None, comment.removeprefix(FAILED_QC).split(b"\t")):
        if not copies_all and not field.startswith(b"RG:Z:"):
            continue
        if _TAG.fullmatch(field) or _TAG.fullmatch(field := _escaped(field)):
            tags[field[:2]] = field
        else:
            others.append(field)
    if others:
        tags[b"CO"] = b" ".join([tags[b"CO"], *others]) if b"CO" in tags else b"CO:Z:" + b" ".join(others)
    if not keeps_read_group:
        tags.pop(b"RG", None)
    was_aligned = any(_is_among(field, _OWN_TAGS) for field in tags.values())
    text = b""
    for field in tags.values():
        if not was_aligned or not (_is_among(field, _OWN_TAGS) or _is_among(field, _STALE_TAGS)):
            is_per_base = _is_among(field, _PER_BASE_TAGS) or field[3:4] == b"B"
            text += bytes([PER_BASE_TAG if is_per_base else TAG]) + field
    return text


def sam_tags(comments: Strings, copies_all: bool = True, keeps_read_group: bool = False) -> Strings:
    """Fields that are SAM tags stay so, and the others become one CO tag. See `Results.comments` for the layout."""
    return Strings.of(_tags_of(comment, copies_all, keeps_read_group) for comment in comments.as_list())


def failed_quality_control(comments: Strings) -> Array:
    return (np.diff(comments.offsets) > 0) & (np.append(comments.data, 0)[comments.offsets[:-1]] == FAILED_QC[0])
