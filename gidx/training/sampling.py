"""An even sample of a stream of queries, in bounded memory and without chance."""

from collections.abc import Iterable, Iterator

import numpy as np

from gidx.sequences.alphabet import CODE, END
from gidx.sequences.batches import Batch
from gidx.sequences.strings import Strings

_CHUNK = 2000  # letters on each side


def _spans(batch: Batch) -> Iterator[list[slice]]:
    """The ranges of each chunk. A long record's are pairs about its middle, so that its strand does not matter."""
    done = 0
    is_long = batch.lengths >= 2 * _CHUNK
    records = zip(batch.starts[is_long].tolist(), batch.lengths[is_long].tolist(), strict=True)
    for start, length in [*records, (len(batch.symbols), 0)]:
        yield from ([slice(first, min(first + 2 * _CHUNK, start))] for first in range(done, start - 1, 2 * _CHUNK))
        done = start + length
        for outer in range(length // 2 % _CHUNK, length // 2, _CHUNK):
            yield [slice(start + outer, start + outer + _CHUNK), slice(done - outer - _CHUNK, done - outer)]


def sample_of(batches: Iterable[Batch], letters: int) -> Batch | None:
    """Every kth chunk that is not mostly unknown letters, with k doubling whenever twice enough are held."""
    chunks = []
    spacing = 1
    seen = 0
    wanted = letters // (2 * _CHUNK)
    batch = None
    for batch in batches:
        for spans in _spans(batch):
            chunk = [batch.symbols[span] & CODE for span in spans]
            if 2 * sum(np.count_nonzero(part < 4) for part in chunk) > sum(map(len, chunk)):
                if seen % spacing == 0:
                    chunks.append(chunk)
                seen += 1
                if len(chunks) == 2 * wanted:
                    chunks = chunks[::2]
                    spacing = 2 * spacing
    if batch is None or not chunks:
        return None
    chunks = [chunks[i] for i in np.unique(np.linspace(0, len(chunks) - 1, wanted).astype(int))]
    end = np.full(1, END, np.uint8)
    symbols = np.concatenate([end, *(letters for chunk in chunks for part in chunk for letters in (part, end))])
    starts = np.flatnonzero(symbols[:-1] == END) + 1
    names = Strings(symbols[:0], np.zeros(len(starts) + 1, np.int64))
    return Batch(batch.source, batch.alphabet, symbols, symbols[:0], starts, starts, names, names)
