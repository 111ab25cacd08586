"""What users may choose about mapping reads."""

import re
from dataclasses import dataclass

from gidx.errors import UsageError, require_range
from gidx.options import FileName, check_declared, option

_SPLICED = "spliced reads"
_DETECTED = "detected unless given"


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """Each field is the `gidx map` option of the same name; None leaves the choice to gidx."""

    read_group: str | None = option(
        r"a name, or a line such as '@RG\tID:lane1\tSM:sample'", metavar="GROUP", short_flag="-R"
    )
    secondary: int | None = option(
        "also write up to N other good alignments of each read (default: 0)", limits=(0, 10_000)
    )
    copy_tags: bool | None = option("carry FASTQ comments or BAM tags, such as MM and ML, over to the output")
    soft_clip: bool | None = option("give supplementary records all the read's letters, and its methylation tags")
    spliced: bool | None = option("the reads are long cDNA or RNA, ESTs or transcripts: allow introns", group=_SPLICED)
    stranded: bool | None = option(
        "the reads are in the transcript's sense, as direct RNA and Iso-Seq are", group=_SPLICED
    )
    max_intron: str | int | None = option(
        "the longest intron, such as 50k (default: 200k)", group=_SPLICED, metavar="N"
    )
    junctions: FileName | None = option(
        "known introns to favour, as BED, GTF, GFF3 or STAR's SJ.out.tab", group=_SPLICED, metavar="FILE", is_input=True
    )
    read_type: str | None = option("short or long", group=_DETECTED, choices=("short", "long"))
    interleaved: bool | None = option(
        "every file holds pairs, each first read followed by its mate",
        help_off="every file holds single reads",
        group=_DETECTED,
    )
    quality_offset: int | None = option("33 or 64", group=_DETECTED, choices=(33, 64))
    insert_size: str | int | None = option(
        "of pairs, with its standard deviation (default: a tenth of it)", group=_DETECTED, metavar="MEAN[,SD]"
    )

    def __post_init__(self) -> None:
        if isinstance(self.insert_size, tuple | list | float):
            values = [self.insert_size] if isinstance(self.insert_size, float) else self.insert_size
            object.__setattr__(self, "insert_size", ",".join(map(str, values)))
        if isinstance(self.max_intron, float) and self.max_intron.is_integer():
            object.__setattr__(self, "max_intron", int(self.max_intron))
        check_declared(self)
        if not self.spliced and (self.max_intron or self.junctions or self.stranded):
            raise UsageError("`max_intron`, `junctions` and `stranded` need `spliced`.")
        require_range("`max_intron`", self.longest_intron, 20, 10**8)
        if self.spliced and (self.read_type == "short" or self.interleaved or self.insert_size):
            raise UsageError("`spliced` is for single, long reads, so it cannot go with pairs or `read_type` short.")
        given = self.insert_mean_and_deviation
        if self.insert_size is not None and not (given and given[0] >= 1 and given[1] != 0):
            raise UsageError(
                f"`insert_size` takes a size such as 400, or 400,50 with its deviation, not {self.insert_size!r}."
            )
        line = self.read_group_line
        if line and not (re.fullmatch(r"@RG(\t[A-Za-z][A-Za-z0-9]:[ -~]+)+", line) and line.count("\tID:") == 1):
            raise UsageError(
                r"`read_group` takes a name, or a line such as '@RG\tID:lane1\tSM:sample', in printable ASCII."
            )

    @property
    def longest_intron(self) -> int | None:
        if self.max_intron is None:
            return None
        found = re.fullmatch(r"(-?\d{1,12}(?:\.\d+)?)([km]?)b?", str(self.max_intron).lower())
        if not found:
            raise UsageError(f"`max_intron` takes a length such as 50000 or 50k, not {self.max_intron!r}.")
        return round(float(found[1]) * {"": 1, "k": 10**3, "m": 10**6}[found[2]])

    @property
    def insert_mean_and_deviation(self) -> tuple[float, float | None] | None:
        found = re.fullmatch(r"(\d{1,7}(?:\.\d*)?)(?:, ?(\d{1,7}(?:\.\d*)?))?", str(self.insert_size))
        return (float(found[1]), float(found[2]) if found[2] else None) if found else None

    @property
    def read_group_line(self) -> str | None:
        if self.read_group is None:
            return None
        if not re.match(r"@RG|[A-Z]{2}:", self.read_group):
            return f"@RG\tID:{self.read_group}\tSM:{self.read_group}"
        return "@RG\t" + self.read_group.replace("\\t", "\t").removeprefix("@RG").removeprefix("\t")
