"""BAM as a source of reads. The flags say which reads are mates, which is first, and which failed quality control."""

import os
import tempfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, count, islice
from typing import Any

from gidx.errors import DataError
from gidx.output import temporary_errors_named
from gidx.sequences.sources import CHUNK_SIZE, Path, Source, peeked

FAILED_QC = b"\x7f"  # starts the comment of a read with that flag
_BGZF_START = b"\x1f\x8b\x08\x04"


class ReadSource(Source):
    """A sequence file, or a BAM file read as FASTQ or FASTA with its tags as comments."""

    def __init__(self, path: Path, keeps_pairs: bool | None = True) -> None:
        """With `keeps_pairs` None, the file may also hold one mate of each pair."""
        super().__init__(path)
        self.keeps_pairs = keeps_pairs
        self.is_bam = False
        self.header_lines: list[str] = []  # @RG and @PG; known once reading has begun

    def read_header(self) -> bool:
        """Learn the header lines without holding the file open. Return False for a stream, which must be read."""
        if self.size is None or not os.access(self.path, os.R_OK):
            return False
        with open(self.path, "rb") as file:
            is_bgzf = file.read(len(_BGZF_START)) == _BGZF_START
        if is_bgzf:
            copy = ReadSource(self.path, keeps_pairs=False)
            with closing(copy.chunks()) as chunks:
                next(chunks, None)
            self.header_lines = copy.header_lines
        return True

    def chunks(self) -> Generator[bytes, None, None]:
        head, chunks = peeked(super().chunks())
        if not head.startswith(b"BAM\1"):
            yield from chunks
        elif self.size is not None:
            yield from self._as_text(self.path)
        else:
            with temporary_errors_named(), tempfile.NamedTemporaryFile() as copy:
                copy.writelines(chunks)
                copy.flush()
                yield from self._as_text(copy.name)

    def _in_pairs(self, reads: Iterable[Any]) -> Iterator[Any]:
        """Each first read, and then its mate."""
        rest = iter(reads)
        for read in rest:
            mate = next(rest, None) if read.is_paired and self.has_pairs else None
            if mate and mate.is_paired and mate.query_name == read.query_name and mate.is_read2 != read.is_read2:
                yield from (mate, read) if read.is_read2 else (read, mate)
            elif not read.is_paired and not self.has_pairs:
                yield read
            else:
                raise DataError(
                    self.name,
                    f"this file has paired reads, but {read.query_name} is not beside a mate",
                    "Put mates together with `samtools collate`, and take out single reads with `samtools fastq -s`; "
                    "or give `interleaved=False` to map each read alone",
                )

    def _as_text(self, path: str) -> Iterator[bytes]:
        import pysam

        def primary_reads() -> Iterator[Any]:
            with pysam.AlignmentFile(path, check_sq=False) as file:
                self.header_lines = [line for line in str(file.header).split("\n") if line.startswith(("@RG", "@PG"))]
                yield from (r for r in file.fetch(until_eof=True) if not r.is_secondary and not r.is_supplementary)

        text = bytearray()
        self.size = None
        self.has_phred33 = self.is_bam = True
        pysam.set_verbosity(0)
        handler = pysam.libcutils.set_encoding_error_handler("surrogateescape")  # a tag may hold any bytes
        try:
            has_qualities = next((r.query_qualities is not None for r in primary_reads() if r.query_length), False)
            reads = primary_reads()
            first = list(islice(reads, 2))
            if self.keeps_pairs is None:
                self.keeps_pairs = len(first) == 2 and first[0].is_read2 != first[1].is_read2
            self.has_pairs = bool(first and first[0].is_paired and self.keeps_pairs)
            reads = chain(first, reads)
            for read in self._in_pairs(reads) if self.keeps_pairs else reads:
                text += self._record(read, has_qualities)
                if len(text) >= CHUNK_SIZE:
                    yield bytes(text)
                    text.clear()
        except (OSError, ValueError) as error:
            raise DataError(
                self.name, f"the BAM data is truncated or damaged ({error})", "Copy or download it again"
            ) from error
        finally:
            pysam.libcutils.set_encoding_error_handler(handler)
        yield bytes(text)

    def _record(self, read: Any, has_qualities: bool) -> bytes:
        name, *_, qualities, tags = (read.to_string() + "\t").split("\t", 11)
        letters = read.get_forward_sequence() or ""
        if letters and (read.query_qualities is not None) != has_qualities:
            cause = f"some reads have qualities and some have none; the first that differs is {name}"
            raise DataError(self.name, cause, "Convert the file with `samtools fastq` or `samtools fasta`")
        if read.is_paired and not self.has_pairs:
            name += "/2" if read.is_read2 else "/1"
        if not read.is_unmapped:
            tags += "\tNM:i:0"  # which marks its other tags as those of an alignment
        header = f"{name} {FAILED_QC.decode() * read.is_qcfail}{tags}"
        qualities = qualities[:: -1 if read.is_reverse else 1] if letters else ""
        record = f"@{header}\n{letters}\n+\n{qualities}\n" if has_qualities else f">{header}\n{letters}\n"
        return record.encode(errors="surrogateescape")


def _id_of(line: str) -> str:
    return next((field[3:] for field in line.split("\t") if field.startswith("ID:")), "")


def _with_names(line: str, tag: str, names: dict[str, str]) -> str:
    """A header line in which a tag's value is replaced, if it is among the names."""
    fields = line.split("\t")
    return "\t".join(tag + names.get(field[3:], field[3:]) if field.startswith(tag) else field for field in fields)


def _add_programs(lines: list[str], programs: dict[str, str]) -> dict[str, str]:
    """Programs that differ but share an ID are renamed. Return the new IDs."""
    renamed: dict[str, str] = {}
    for line in lines:
        given = _id_of(line)
        line = _with_names(line, "PP:", renamed)
        for number in count():
            renamed[given] = f"{given}.{number}" if number else given
            text = _with_names(line, "ID:", renamed)
            if programs.setdefault(renamed[given], text) == text:
                break
    return renamed


def merged_header_lines(sources: Sequence[ReadSource], keeps_read_groups: bool) -> list[str]:
    """The read groups, and then the programs, of several files."""
    given_groups: dict[str, str] = {}
    groups: dict[str, str] = {}
    programs: dict[str, str] = {}
    for source in sources:
        renamed = _add_programs([line for line in source.header_lines if line.startswith("@PG")], programs)
        for line in source.header_lines:
            if keeps_read_groups and line.startswith("@RG"):
                name = _id_of(line)
                if given_groups.setdefault(name, line) != line:
                    cause = f"the read group {name} is described differently in an earlier file"
                    raise DataError(source.name, cause, "Map the files apart, or give one `read_group` for all")
                groups.setdefault(name, _with_names(line, "PG:", renamed))
    return [*groups.values(), *programs.values()]
