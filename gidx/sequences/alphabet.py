"""Letters as one-byte symbols: a 5-bit code, and flags above it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidx.jit.arrays import Array

CODE = 31  # the bits of a symbol that say which letter it is
LOWER = 32  # the letter was given in lower case
REPEAT = 64  # the simple-repeat finder marked the letter
URACIL = REPEAT  # while a reference is read, that flag marks a T that was given as U, for its MD5
MASKED = LOWER | REPEAT
END = 31  # the code that stands before and after each record
FIRST_END = 28  # END's complement, so every code from here up is an end
COMPLEMENT = 3  # a DNA symbol xor this is its complement

IGNORED = 254  # in an encoding table, in place of a symbol
INVALID = 255
IUPAC = dict(zip("RYKMSWBVDH", ["AG", "CT", "GT", "AC", "CG", "AT", "CGT", "ACG", "AGT", "ACT"], strict=True))
AMINO_ACID_CHOICES = {"B": "DN", "Z": "EQ", "J": "IL", "U": "C", "O": "K"}
# Letters are taken for DNA unless more than this share is foreign to it; a few typing errors must not make a protein.
MAX_FOREIGN_SHARE = 0.02


@dataclass(frozen=True)
class Alphabet:
    name: str
    letters: str  # by code; a letter that is its own complement has two codes
    core: int  # codes below this can be part of a seed; the others are ambiguous

    def __reduce__(self) -> str:
        return self.name.upper()  # there is one of each, and they are compared by identity

    @property
    def is_dna(self) -> bool:
        return self.name == "dna"

    @cached_property
    def encoding(self) -> Array:
        """The symbol for each byte of a sequence line."""
        table = np.full(256, INVALID, np.uint8)
        table[list(b" \t\v\f0123456789")] = IGNORED
        codes = {letter: self.letters.index(letter) for letter in self.letters}
        for letter, code in (codes | {"U": codes["T"]} if self.is_dna else codes).items():
            table[ord(letter.lower())] = code | LOWER
            table[ord(letter)] = code
        return table

    @cached_property
    def decoding(self) -> Array:
        """The letter for each symbol."""
        upper = self.letters.ljust(32, "N" if self.is_dna else "X")
        return np.frombuffer((upper + upper.lower()).encode() * 4, np.uint8)

    def encode(self, letters: str) -> Array:
        return self.encoding[np.frombuffer(letters.encode(), np.uint8)]

    def decode(self, symbols: Array) -> bytes:
        return symbols.tobytes().translate(self.decoding.tobytes())


DNA = Alphabet("dna", "ACGTRKMYBDHVSWWSNXXN", 4)
PROTEIN = Alphabet("protein", "ACDEFGHIKLMNPQRSTVWYBJZXUO*", 20)
ALPHABETS = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN)}
