"""An alignment's NM, MD and cs, from the letters that its Python object holds."""

from typing import NamedTuple

import numpy as np

from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M, OPCODE, OPCODE_BITS
from gidx.sequences.strings import as_array


class Differences(NamedTuple):
    distance: int
    md: str
    cs: str


def differences(
    operations: list[int],
    reference: bytes,
    query: bytes,
    is_dna: bool,
    is_translated: bool,
) -> Differences:
    """An unknown letter matches nothing. If translated, the letters are amino acids, and frameshifts do not count."""
    top = reference.upper().decode()
    bottom = query.upper().decode()
    codes = as_array(reference.upper().replace(b"X", b"?").replace(b"N" if is_dna else b"X", b"?"))
    query_codes = as_array(query.upper())
    i = j = distance = matches = 0
    md: list[str] = []
    cs: list[str] = []
    for packed in operations:
        opcode = packed & OPCODE
        length = packed >> OPCODE_BITS
        if opcode == CIGAR_M:
            done = 0
            for k in [*np.flatnonzero(codes[i : i + length] != query_codes[j : j + length]).tolist(), length]:
                cs += [f":{k - done}"] if k > done else []
                matches += k - done
                if k < length:
                    cs.append(f"*{top[i + k]}{bottom[j + k]}")
                    md.append(f"{matches}{top[i + k]}")
                    matches = 0
                    distance += 1
                done = k + 1
            j += length
        elif opcode == CIGAR_I:
            size = max(length, 0) // 3 if is_translated else length
            cs += [f"+{bottom[j : j + size]}"] if size else []
            distance += size
            j += size
        elif opcode == CIGAR_D:
            cs.append(f"-{top[i : i + length]}")
            md.append(f"{matches}^{top[i : i + length]}")
            matches = 0
            distance += length
        else:
            cs.append(f"~{top[i : i + 2]}{length}{top[i + length - 2 : i + length]}")
        i += 0 if opcode == CIGAR_I else length
    return Differences(distance, f"{''.join(md)}{matches}", "".join(cs).lower())
