"""Shards: equal shares of a run, kept in files until `gidx merge` finishes the run.

Each batch goes to the shard that has the least work so far. A record that is too long for that to even out is *shared*:
every shard searches some of its units, and the merge does the stages that need them all.
"""

import heapq
import json
import os
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from itertools import groupby, pairwise
from typing import Any, TypeVar

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results
from gidx.errors import DataError, UsageError
from gidx.formats.sinks import path_of
from gidx.formats.summary import Summary
from gidx.formats.writer import Output, write_results
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.output import refuse_overwriting, replacing
from gidx.reads.options import MapOptions
from gidx.running.align import AlignRun, ProfiledBatch, finished, header_of
from gidx.running.map import MapRun, map_header
from gidx.running.shard_files import MANIFEST, ShardFile, arrays_of, in_order, results_from, unit_arrays, units_from
from gidx.scoring.scheme import Gaps, Scheme
from gidx.search.options import AlignOptions
from gidx.search.pipeline import align_batch, has_separate_units, search_some_units
from gidx.search.resolve import resolve
from gidx.sequences.alphabet import DNA
from gidx.sequences.batches import Batch
from gidx.sequences.sources import Source, letters_in
from gidx.sequences.strings import Strings
from gidx.sequences.text import Text
from gidx.threads import Workers
from gidx.version import VERSION

Item = TypeVar("Item", bound=tuple[Any, ...])
_NumberedArrays = tuple[int, dict[str, Array | None]]
_UNKNOWN_LETTERS = 1 << 50  # in a pipe
_BATCHES_PER_SHARD = 8  # at least, if the records allow it
_MIN_BATCH_LETTERS = 1 << 16
_MIN_SHARED_LETTERS = 1 << 18
_MAX_WHOLE_SHARE = 0.3  # of one shard's letters; a longer record is shared


class Shard:
    """Chooses its batches, and fingerprints all of them, so that shards of different input are told apart."""

    def __init__(self, text: str) -> None:
        found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise UsageError(f"`shard` takes I/N, with I from 1 to N, not {text!r}.")
        self.number = int(found[1])
        self.count = int(found[2])
        self.batches = 0
        self.fingerprint = 0
        self.shared = 0  # records
        self.chosen = deque[int]()
        self.loads = [(0, number) for number in range(1, self.count + 1)]  # a heap, by letters

    def note(self, item: tuple[Any, ...]) -> int:
        """Count a batch of the run, and return its letters."""
        self.batches += 1
        arrays = [part.columns for part in item if isinstance(part, QueryProfile)]
        batches = [part for part in item if isinstance(part, Batch)]
        for batch in batches:
            arrays += [batch.symbols, batch.qualities, Strings.joined([batch.names]).data]
        for array in arrays:
            self.fingerprint = zlib.crc32(array.data, self.fingerprint)
        return sum(len(batch.symbols) for batch in batches)

    def choose(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            load, number = self.loads[0]
            heapq.heapreplace(self.loads, (load + self.note(item), number))
            if number == self.number:
                self.chosen.append(self.batches - 1)
                yield item


def _cut_evenly(batch: Batch, size: int) -> Iterator[Batch]:
    """Between records, into batches of about a size. A longer record is alone."""
    is_long = batch.lengths > size
    is_first = (np.diff(batch.starts // size, prepend=-1) > 0) | is_long | np.append(False, is_long[:-1])
    for first, last in pairwise([*np.flatnonzero(is_first).tolist(), len(batch)]):
        yield batch.part(first, last)


def _aligned_arrays(run: AlignRun, shard: Shard) -> Iterator[_NumberedArrays]:
    """The shares are planned from the files' sizes, which every shard sees alike."""
    share = (letters_in(run.meter.read) or _UNKNOWN_LETTERS) // shard.count
    size = max(share // _BATCHES_PER_SHARD, _MIN_BATCH_LETTERS)
    can_share = shard.count > 1 and has_separate_units(run.store, run.settings) and not run.options.translate
    if not run.quantum and len(run.store.volumes) == 1:
        jobs: Iterable[ProfiledBatch] = ((part, None) for batch, _ in run.batches for part in _cut_evenly(batch, size))
    else:
        jobs = run.batches

    def is_shared(job: ProfiledBatch) -> bool:
        is_long = job[0].lengths[0] > max(_MAX_WHOLE_SHARE * share, _MIN_SHARED_LETTERS)
        return can_share and not run.quantum and bool(is_long)

    for are_shared, some in groupby(jobs, is_shared):
        yield from (_shared_arrays if are_shared else _whole_arrays)(run, shard, some)


def _whole_arrays(run: AlignRun, shard: Shard, jobs: Iterator[ProfiledBatch]) -> Iterator[_NumberedArrays]:
    for results in run.unfinished(shard.choose(jobs)):
        yield shard.chosen.popleft(), arrays_of(results, keeps_profile=bool(run.options.one_to_one))


def _shared_arrays(run: AlignRun, shard: Shard, jobs: Iterator[ProfiledBatch]) -> Iterator[_NumberedArrays]:
    """The first shard keeps the letters."""
    for batch, _ in jobs:
        shard.note((batch,))
        shard.shared += 1
        arrays = {}
        if shard.number == 1:
            records = batch.records._replace(text=Text.plain(batch.symbols.copy()))  # the search marks repeats
            unaligned = Results(run.store.records, records, Alignments.none(), qualities=batch.qualities)
            arrays = arrays_of(unaligned, keeps_profile=False)
        units = slice(shard.number - 1, None, shard.count)
        arrays |= unit_arrays(search_some_units(run.store, run.settings, batch, run.workers, units))
        run.meter.advance(len(batch.symbols))
        yield shard.batches - 1, arrays


def _mapped_arrays(run: MapRun, shard: Shard) -> Iterator[_NumberedArrays]:
    for results in run.unfinished(shard.choose):
        yield shard.chosen.popleft(), arrays_of(results, keeps_profile=False)


def _translated(results: Results, genetic_code: int) -> Results:
    return replace(results, query=results.query._replace(decoding=DNA.decoding), genetic_code=genetic_code)


def _settings_of(run: AlignRun | MapRun) -> dict[str, Any]:
    if isinstance(run, MapRun):
        return {"command": "map", "options": asdict(run.options), "header": run.earlier_lines}
    if run.quantum and run.quantum.is_motifs:
        raise UsageError("`shard` does not apply to motifs. Give each job some of them instead.")
    scheme = run.settings.scheme
    scores = [
        scheme.name,
        [[*pair, score] for pair, score in scheme.given.items()],
        scheme.gaps,
        scheme.unknown_score,
        scheme.given_scale,
        scheme.settings,
    ]
    return {"command": "align", "options": asdict(run.options), "scores": scores, "is_quantum": bool(run.quantum)}


def write_shard(run: AlignRun | MapRun, shard: Shard, path: str, command: str) -> int:
    """Return the number of batches in the shard."""
    settings = _settings_of(run)
    written = 0
    with replacing(path) as partial, zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for number, arrays in _mapped_arrays(run, shard) if isinstance(run, MapRun) else _aligned_arrays(run, shard):
            written += 1
            for name, array in arrays.items():
                if array is not None:
                    with file.open(f"{number}/{name}", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
        common = {
            "gidx version": VERSION,
            "number of shards": shard.count,
            "index": run.store.container.identity,
            "settings": settings,
        }
        common |= {"queries": [shard.batches, shard.fingerprint, shard.shared]}
        own = {"number": shard.number, "index": os.path.abspath(run.store.path), "command": command}
        file.writestr(MANIFEST, json.dumps({"common": common, "own": own}, default=os.fspath))
    return written


def merge(
    paths: Sequence[str], index: str | None, output_for: Callable[[str], Output], command: str, workers: Workers
) -> Summary:
    """`output_for` takes the run's default format."""
    shards = in_order([ShardFile(path) for path in paths])
    common = shards[0].common
    own = shards[0].own
    if not index and not os.path.exists(own["index"]):
        raise DataError(own["index"], "the shards' index is no longer here", "Give its new place with `index`")
    store = Store(index or own["index"])
    commands = f"{own['command']}; ...; {command}"
    settings = common["settings"]
    if store.container.identity != common["index"]:
        raise DataError(
            store.path, "this is not the index that the shards were made with", "Give that one with `index`"
        )
    output = output_for((MapRun if settings["command"] == "map" else AlignRun).default_format)
    refuse_overwriting(path_of(output.destination), [store.path])
    owners = {number: shard for shard in reversed(shards) for number in shard.members}
    batches = ((number, owners[number].batch(number)) for number in range(common["queries"][0]))
    if settings["command"] == "map":
        return write_results(
            (results_from(store, arrays) for _, arrays in batches),
            map_header(store, MapOptions(**settings["options"]), output, commands, settings["header"]),
            None,
            output,
            workers,
        )
    name, given, gaps, *rest = settings["scores"]
    scheme = Scheme(name, store.alphabet, {(x, y): score for x, y, score in given}, Gaps(*gaps), *rest)
    resolved = resolve(AlignOptions(**settings["options"]), store, scheme, is_quantum=settings["is_quantum"])

    def completed(numbered: tuple[int, dict[str, Array]]) -> Results:
        number, arrays = numbered
        results = results_from(store, arrays)
        if "units" not in arrays:
            return results
        shares = [units_from(arrays), *(units_from(shard.batch(number)) for shard in shards[1:])]
        by_unit = [shares[unit % len(shares)][unit // len(shares)] for unit in range(sum(map(len, shares)))]
        text, names, starts, _, _ = results.query
        batch = Batch(Source(paths[0]), store.alphabet, text.letters, results.qualities, starts, starts, names, names)
        return align_batch(store, resolved, batch, workers, by_unit=by_unit)

    stream: Iterator[Results] = map(completed, batches)
    if resolved.genetic_code:
        stream = (_translated(results, resolved.genetic_code) for results in stream)
    return write_results(
        finished(resolved, stream, workers),
        header_of(store, resolved, commands),
        resolved.significance,
        output,
        workers,
    )
