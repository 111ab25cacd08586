"""Building an index file."""

import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from gidx.errors import DataError, UsageError
from gidx.index import wide
from gidx.index.compressing import temporary_size, write_compressed
from gidx.index.container import ContainerWriter, is_container, writing
from gidx.index.layout import Layout, choose_layout, warn_if_too_large
from gidx.index.options import PRESET_SEEDS, IndexOptions
from gidx.index.reference import Reference, read_reference
from gidx.index.sparsity import context_of
from gidx.index.suffixes import BYTES_PER_SUFFIX, Build, SortedParts, job_weight, plan_sorting, sorted_suffixes
from gidx.index.table import TAIL_SLACK
from gidx.index.wide import WideWriter
from gidx.machine import memory_limit, parse_size, readable_size
from gidx.output import is_stream, refuse_overwriting
from gidx.progress import Progress
from gidx.seeds.keys import keying_of
from gidx.seeds.patterns import Pattern, default_seed, parse_seed
from gidx.sequences.alphabet import ALPHABETS
from gidx.sequences.reader import Block, read_blocks
from gidx.sequences.sources import Path, Source
from gidx.threads import Workers, thread_workers
from gidx.version import VERSION

log = logging.getLogger("gidx")
_USUAL_MEMORY = 2 << 30
_FIXED_MEMORY = 90 << 20  # the interpreter, the libraries and the buffers
_THREAD_MEMORY = 14 << 20  # its jobs, and what the allocator keeps of them
_THREADS_SHARE = 0.25  # of the memory, at most; fewer suffixes would fit, and passes cost more than threads save
_FEW_THREADS = 4
_CHEAP_PASSES = 3  # over the text; they cost less than touching the fresh memory that one pass would need
_BLOCKS_AHEAD = 4
_FEW_SUFFIXES = 1 << 22


def _blocks(sources: Sequence[Source], options: IndexOptions, workers: Workers) -> Iterator[Block]:
    alphabet = ALPHABETS[options.alphabet] if options.alphabet else None
    for source in sources:
        for block in read_blocks(source, alphabet, forced=bool(options.alphabet), marks_uracil=True, workers=workers):
            if alphabet is None and options.seed_text:
                parse_seed(options.seed_text, block.alphabet)  # a mistyped seed should not wait for a whole genome
            alphabet = block.alphabet
            yield block


def _write_reference(container: ContainerWriter, reference: Reference) -> None:
    text, names, starts, lengths, _ = reference.records
    container.add("text/letters", text.letters)
    if text.is_packed:
        container.add("text/odd_flags", text.ambiguous_flags)
        container.add("text/odd_runs", text.ambiguous_runs)
        container.add("text/lower_runs", text.lower_runs)
    container.add("records/names", names.data)
    container.add("records/name_offsets", names.offsets)
    if len(reference.descriptions.data):
        container.add("records/descriptions", reference.descriptions.data)
        container.add("records/description_offsets", reference.descriptions.offsets)
    container.add("records/starts", starts)
    container.add("records/lengths", lengths)
    container.add("records/md5", reference.md5s)


def _allowed_memory(options: IndexOptions) -> int:
    usual = min(_USUAL_MEMORY, (memory_limit() or 2 * _USUAL_MEMORY) // 2)  # the rest is for caching the text
    return parse_size("`memory`", options.memory or usual)


def _affordable(workers: Workers, options: IndexOptions) -> AbstractContextManager[Workers]:
    """These workers, or as many as the memory allows."""
    most = max(int(_THREADS_SHARE * _allowed_memory(options)) // _THREAD_MEMORY, _FEW_THREADS)
    return thread_workers(most) if workers.count > most else nullcontext(workers)


def _suffixes_at_once(options: IndexOptions, reference: Reference, threads: int) -> int:
    memory = _allowed_memory(options)
    _, names, starts, _, _ = reference.records
    fixed = _FIXED_MEMORY + threads * _THREAD_MEMORY + 2 * len(names.data) + 64 * len(starts)
    if memory < fixed:
        log.warning("gidx needs about %s besides the suffixes, so it will exceed `memory`.", readable_size(fixed))
    most = max(memory - fixed, memory // 8) // BYTES_PER_SUFFIX
    quickest = max(reference.records.text.length // _CHEAP_PASSES, _FEW_SUFFIXES)
    return most if options.compressed else min(most, quickest)


def _write_table(
    container: ContainerWriter,
    group: str,
    reference: Reference,
    pattern: Pattern,
    layout: Layout,
    volume: int,
    build: Build,
) -> None:
    text = reference.records.text
    count = layout.suffixes[volume]
    keying = keying_of(pattern, text.is_packed)
    sorting = plan_sorting(keying, text.letters, text.length, layout.step, count, context_of(layout.context))
    positions = WideWriter(container, f"{group}/positions", count, text.length)
    tails = container.reserve(f"{group}/tails", np.uint8, count + TAIL_SLACK)
    buckets = WideWriter(container, f"{group}/buckets", (1 << sorting.bucket_bits) + 1, count)

    def narrowed(parts: SortedParts) -> SortedParts:
        """A copy, so that the next pass can begin while this is written."""
        return parts._replace(positions=parts.positions.astype(np.uint32 if text.length < 2**32 else np.int64))

    def weight(parts: SortedParts) -> int:
        return job_weight(build.at_once, build.workers, len(parts.positions))

    in_order = sorted_suffixes(sorting, layout.volumes[volume], build.at_once, build.workers, narrowed)
    for parts in build.workers.ahead(in_order, 2 * build.workers.count, weight):
        positions.append(parts.positions)
        tails.append(parts.tails)
        buckets.append(parts.bucket_starts)
        container.start_flush()
        build.advance(len(parts.positions))
    tails.append(np.zeros(TAIL_SLACK))
    buckets.append(np.array([count]))


def _check_room(path: Path, size: int, working_size: int, is_temporary: bool) -> None:
    log.log(logging.DEBUG if is_temporary else logging.INFO, "The index will take about %s.", readable_size(size))
    free = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
    if size + working_size > free:
        cause = f"building it needs {readable_size(size + working_size)}, but the disk has {readable_size(free)} free"
        raise DataError(path, cause, "Free some space, write to another disk, or give `max_size`")


def build(
    sources: Sequence[Source],
    path: Path,
    options: IndexOptions,
    workers: Workers,
    progress: Progress,
    is_temporary: bool = False,
    dna_seed: str | None = None,
) -> None:
    refuse_overwriting(path, [options.seed, *(source.path for source in sources)])
    if is_stream(path) or path == "-":
        raise UsageError(f"An index must be written to a file, and {path} is not one.")
    if os.path.isfile(path) and os.path.getsize(path) and not is_container(path):
        raise UsageError(f"{path} exists and is not an index. Remove it first, or choose another name.")
    with writing(path, durable=not is_temporary) as container, _affordable(workers, options) as workers:
        folder = os.path.dirname(os.path.realpath(path))
        blocks = workers.ahead(_blocks(sources, options, workers), _BLOCKS_AHEAD)
        reference = read_reference(blocks, folder, options.rename_duplicates, workers, progress)
        if reference is None:
            raise DataError(
                sources[0].name, "there are no sequences in the reference", "Check that it is the right file"
            )
        alphabet = reference.alphabet
        text = reference.records.text
        seed = (
            options.seed_text
            or PRESET_SEEDS.get(options.preset or "")
            or (dna_seed if alphabet.is_dna else None)
            or default_seed(alphabet)
        )
        patterns = parse_seed(seed, alphabet)
        layout = choose_layout(reference, patterns, options, workers)
        total = sum(layout.suffixes) * len(patterns)
        temporary = max(map(temporary_size, patterns)) * max(layout.suffixes) * options.compressed
        _check_room(path, layout.size, int(temporary), is_temporary)
        warn_if_too_large(layout)
        _write_reference(container, reference)
        progress.start("Sorting", "suffixes")
        state = Build(_suffixes_at_once(options, reference, workers.count), workers, progress, total)
        for v, spans in enumerate(layout.volumes):
            for p, pattern in enumerate(patterns):
                if options.compressed:
                    write_compressed(container, f"tables/{v}/{p}", text, pattern, spans, folder, state)
                else:
                    _write_table(container, f"tables/{v}/{p}", reference, pattern, layout, v, state)
        counts = dict.fromkeys(alphabet.letters, 0)
        for letter, count in zip(alphabet.letters, reference.letter_counts.tolist(), strict=False):
            counts[letter] += count
        container.describe(
            {
                "gidx_version": VERSION,
                "alphabet": alphabet.name,
                "seed": seed,
                "patterns": [pattern.text for pattern in patterns],
                "step": layout.step,
                **({"context": layout.context} if layout.context else {}),
                "compressed": options.compressed,
                "text_length": text.length,
                "records": len(reference.records.starts),
                "letter_counts": {letter: count for letter, count in counts.items() if count},
                "suffixes": layout.suffixes,
                "low_bits": wide.LOW_BITS,
            },
            # What version 1 can hold is written so, and older releases still open it.
            version=2 if layout.context or (options.compressed and len(layout.volumes) > 1) else 1,
        )
