"""Commands that make and inspect quantum DNA."""

import os
import re
from argparse import ArgumentParser, Namespace

from gidx.errors import DataError, UsageError, require_range
from gidx.wording import plural

from .invocation import Invocation, log
from .options import Command, Input, output_option, quiet_option

_MIN_DISTANCE = 0.001
_USUAL_MODEL = {"distance": "0.3", "frequencies": "1,1,1,1", "rates": "1,4,1,1,4,1"}


def _write(path: str | None, data: bytes) -> None:
    from gidx.formats.sinks import opened

    with opened(path) as write:
        write(data)


def _declare_infer(parser: ArgumentParser) -> None:
    parser.add_argument(
        "alignment", type=Input, metavar="ALIGNMENT", help="aligned FASTA or MAF; rows that the tree lacks are not used"
    )
    parser.add_argument("tree", type=Input, metavar="TREE", help="a Newick file, rooted at the ancestor")
    parser.add_argument("--name", default="ancestor", help="of the sequence (default: ancestor)")
    output_option(parser)
    quiet_option(parser)


def _infer(args: Namespace, _: Invocation) -> None:
    """Infer an ancestor's probabilities from a multiple alignment and a tree."""
    from gidx.quantum.ancestor import infer_ancestor
    from gidx.quantum.files import MODEL_NOTE, table_text
    from gidx.sequences.sources import Source
    from gidx.sequences.strings import as_bytes

    if len(args.name.split()) != 1:
        raise UsageError("--name must be one word.")
    pieces, model, distance = infer_ancestor(Source(args.alignment), Source(args.tree))
    values = model._asdict() | {"distance": [max(distance, _MIN_DISTANCE)]}
    fitted = " ".join(f"--{name} " + ",".join(f"{value:.4f}" for value in values[name]) for name in values)
    names = [args.name.strip() + f"_{number}" * (len(pieces) > 1) for number in range(1, len(pieces) + 1)]
    tables = (table_text(name, *piece) for name, piece in zip(names, pieces, strict=True))
    _write(args.output, as_bytes(f"{MODEL_NOTE}{fitted}\n" + "".join(tables)))
    positions = plural(sum(len(origins) for _, origins in pieces), "position")
    log.info("The ancestor has %s in %s. The fitted model is %s", positions, plural(len(pieces), "record"), fitted)


def _declare_encode(parser: ArgumentParser) -> None:
    parser.add_argument("table", type=Input, metavar="TABLE", help="one sequence of probabilities")
    output_option(parser, "the qdna file to write")
    parser.add_argument("--code", required=True, metavar="FILE", help="the code file to write")
    parser.add_argument("--record", metavar="NAME", help="the one to encode, if TABLE has several")
    parser.add_argument("--symbols", type=int, default=255, metavar="N", help="the most symbols to use (default: 255)")


def _encode(args: Namespace, _: Invocation) -> None:
    """Reduce probabilities to at most 255 symbols, as LASTZ's qdna and code files."""
    from gidx.output import refuse_overwriting
    from gidx.quantum.alphabet import encode
    from gidx.quantum.files import checksum_note, code_text, model_note, qdna_bytes, read_quantum
    from gidx.sequences.sources import Source

    require_range("--symbols", args.symbols, 1, 255)
    refuse_overwriting(args.code, [args.table])
    if os.path.realpath(args.code) == os.path.realpath(args.output or "-"):
        raise UsageError("The qdna file and the code file need different names.")
    note, source = model_note(Source(args.table))
    found = [
        record for record in read_quantum(source) if args.record is None or record.name == os.fsencode(args.record)
    ]
    if len(found) != 1 or found[0].probabilities is None or not len(found[0].probabilities):
        raise DataError(
            args.table,
            "a qdna file holds one sequence, and this is not one sequence of probabilities",
            "Choose one with `record`",
        )
    alphabet, symbols = encode(found[0].probabilities, args.symbols)
    _write(args.code, (note + code_text(alphabet) + checksum_note(symbols + 1)).encode())
    _write(args.output, qdna_bytes(found[0].name, symbols + 1))


def _declare_scores(parser: ArgumentParser) -> None:
    parser.add_argument("code", type=Input, metavar="CODE", help="a code file")
    parser.add_argument(
        "--distance",
        type=float,
        metavar="T",
        help="substitutions a site (default: gidx align infers it)",
    )
    parser.add_argument(
        "--frequencies",
        metavar="A,C,G,T",
        help="default: as `gidx quantum infer` fitted them, or equal",
    )
    parser.add_argument("--rates", metavar="AC,AG,AT,CG,CT,GT", help="default: as fitted, or 1,4,1,1,4,1")
    output_option(parser)


def _scores(args: Namespace, _: Invocation) -> None:
    """Write the log-odds scores of a code's symbols against DNA at a distance."""
    import numpy as np

    from gidx.quantum.alphabet import score_file
    from gidx.quantum.ancestor import Substitutions
    from gidx.quantum.files import model_note, noted_checksum, read_code
    from gidx.sequences.sources import Source

    note, source = model_note(Source(args.code))
    model = _USUAL_MODEL | dict(re.findall(r"--(\w+) ([\d.,]+)", note))
    model["distance"] = _USUAL_MODEL["distance"]  # the note's is to the leaves, and the target lies further off
    model |= {name: str(getattr(args, name)) for name in _USUAL_MODEL if getattr(args, name) is not None}

    def numbers(name: str, count: int) -> np.ndarray:
        try:
            values = np.array(model[name].split(","), float)
        except ValueError:
            values = np.zeros(1)
        if len(values) != count or not ((values > 0) & np.isfinite(values)).all():
            raise UsageError(f"--{name} takes {count} positive numbers, separated by commas.")
        return values

    (distance,) = numbers("distance", 1)
    require_range("--distance", float(distance), _MIN_DISTANCE, 5)
    frequencies = numbers("frequencies", 4)
    if not (code := read_code(source)).std(axis=1).any():
        raise DataError(args.code, "no symbol favours any base", "Check that it is the right file")
    substitutions = Substitutions(frequencies / frequencies.sum(), numbers("rates", 6))
    is_known = any(getattr(args, name) is not None for name in _USUAL_MODEL)
    text = score_file(code, substitutions, distance, is_known) + noted_checksum(args.code)
    _write(args.output, text.encode())


def _declare_ball(parser: ArgumentParser) -> None:
    parser.add_argument(
        "word", type=Input, metavar="WORD", help="a quantum file, IUPAC letters, or symbols such as 01,A3,7F"
    )
    parser.add_argument("--ball", default="70%", metavar="SCORE|N%", help="the threshold (default: 70%%)")
    parser.add_argument("--scores", type=Input, metavar="NAME|FILE", help="as for `gidx align`")
    parser.add_argument("--code", type=Input, metavar="FILE", help="the probabilities of the symbols")
    output_option(parser)


def _ball(args: Namespace, _: Invocation) -> None:
    """List the DNA words in a quantum word's ball, with their scores."""
    import numpy as np

    from gidx.quantum.balls import list_ball
    from gidx.quantum.files import qdna_bytes, read_code, read_quantum
    from gidx.quantum.query import QuantumBatch, Scorer, symbol_scorer
    from gidx.running.scores import FALLBACK, given_scheme
    from gidx.sequences.sources import Source

    if os.path.exists(args.word) or args.word == "-":
        source = Source(args.word)
    elif re.fullmatch("[0-9A-Fa-f]{2}(,[0-9A-Fa-f]{2})+", args.word):
        source = Source(
            "the word", [qdna_bytes(b"word", np.array([int(symbol, 16) for symbol in args.word.split(",")]))]
        )
    else:
        source = Source("the word", [b">word\n" + os.fsencode(args.word)])
    sequences = read_quantum(source, read_code(Source(args.code)) if args.code else None)
    scorer = symbol_scorer(args.scores) or Scorer.of(given_scheme(args.scores or FALLBACK))
    query = QuantumBatch.of(source, sequences[:1], scorer.by_symbol)
    _write(args.output, "".join(f"{word}\t{score}\n" for word, score in list_ball(query, scorer, args.ball)).encode())


INFER = Command(_declare_infer, _infer)
ENCODE = Command(_declare_encode, _encode)
SCORES = Command(_declare_scores, _scores)
BALL = Command(_declare_ball, _ball)
