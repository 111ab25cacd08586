"""What users may choose about mapping reads."""

import re
from dataclasses import dataclass

from gidx.errors import UsageError, require_choice, require_range


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """Each field is the `gidx map` option of the same name; None leaves the choice to gidx."""

    read_type: str | None = None
    interleaved: bool | None = None
    quality_offset: int | None = None
    secondary: int = 0
    read_group: str | None = None
    copy_tags: bool = False

    def __post_init__(self) -> None:
        require_choice("--read-type", self.read_type, ("short", "long"))
        require_choice(
            "--quality-offset", None if self.quality_offset is None else str(self.quality_offset), ("33", "64")
        )
        require_range("--secondary", self.secondary, 0, 50)
        line = self.read_group_line
        if line and not (re.fullmatch(r"@RG(\t[A-Za-z][A-Za-z0-9]:[ -~]+)+", line) and line.count("\tID:") == 1):
            raise UsageError(
                r"--read-group takes a name, or a line such as '@RG\tID:lane1\tSM:sample', in printable ASCII."
            )

    @property
    def read_group_line(self) -> str | None:
        if self.read_group is None:
            return None
        if not re.match(r"@RG|[A-Z]{2}:", self.read_group):
            return f"@RG\tID:{self.read_group}\tSM:{self.read_group}"
        return "@RG\t" + self.read_group.replace("\\t", "\t").removeprefix("@RG").removeprefix("\t")
