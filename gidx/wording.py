"""Pieces of messages."""


def plural(count: int, noun: str, nouns: str = "") -> str:
    """A count with its noun: "1 record", "2,000 records"."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"
