"""Commands that infer scores, and that evaluate and design seeds."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from gidx.errors import UsageError, require_range

from .invocation import Invocation, log
from .options import (
    SEQUENCE_FILES,
    Command,
    Input,
    given,
    indexing_options,
    number,
    output_option,
    real,
    reference_argument,
    running_options,
)

if TYPE_CHECKING:
    from gidx.seeds.sensitivity import ColumnModel


def _declare_train(parser: ArgumentParser) -> None:
    reference_argument(parser)
    parser.add_argument("queries", type=Input, nargs="+", metavar="QUERY", help=SEQUENCE_FILES)
    output_option(parser)
    parser.add_argument(
        "-f", "--format", default="last", metavar="NAME", help="last (default) or lastz; gidx reads both"
    )
    parser.add_argument(
        "--min-identity", type=float, default=0, metavar="PERCENT", help="leave out alignments below this"
    )
    parser.add_argument(
        "--max-identity", type=float, default=100, metavar="PERCENT", help="leave out alignments above this"
    )
    number(parser, "--sample-size", "query letters to sample (default: 400000)")
    parser.add_argument("--quantum", action="store_true", help="the query is quantum DNA, in a pipe")
    parser.add_argument("--code", type=Input, metavar="FILE", help="the probabilities of a qdna file's symbols")
    running_options(parser)
    indexing_options(parser.add_argument_group("if REF is a sequence file"))


def _train(args: Namespace, run: Invocation) -> None:
    """Infer substitution and gap scores for two DNA sequence sets."""
    from gidx.formats.sinks import opened
    from gidx.index.options import IndexOptions
    from gidx.running.quantum import QuantumInput, is_quantum
    from gidx.running.references import store_for
    from gidx.running.scores import train
    from gidx.search.options import AlignOptions
    from gidx.sequences.sources import Source

    sources = [Source(path) for path in args.queries]
    store = store_for(Source(args.reference), given(args, IndexOptions), sources, run.workers, run.progress)
    window = {name: getattr(args, name) for name in ("min_identity", "max_identity", "sample_size")}
    options = AlignOptions(code=args.code, quantum=args.quantum)
    likeliest = None
    if is_quantum(sources, options):
        likeliest = (query.batch for query in QuantumInput(sources, options).batches())
    with opened(args.output) as write:
        text = train(store, sources, run.workers, run.progress, likeliest=likeliest, style=args.format, **window)
        write(text.encode())


def _list(_: Namespace, __: Invocation) -> None:
    """List the named seeds."""
    from gidx.seeds.patterns import named_seeds
    from gidx.sequences.alphabet import ALPHABETS

    for alphabet in ALPHABETS.values():
        for name, patterns in named_seeds(alphabet).items():
            print(f"{name}\t{alphabet.name}\t{patterns}")


def _declare_model(parser: ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--model",
        default="70:18:12",
        metavar="M:TS:TV",
        help="matches, transitions and transversions (default: 70:18:12), or an identity",
    )
    group.add_argument("--scores", type=Input, metavar="NAME|FILE", help="take the model from these scores")
    parser.add_argument("--length", type=int, default=64, metavar="N", help="of the gapless alignment (default: 64)")
    parser.add_argument("--step", type=int, default=1, metavar="N", help="seeds start at every Nth position")


def _model(args: Namespace) -> "ColumnModel":
    from gidx.scoring.files import load_scheme
    from gidx.seeds.sensitivity import ColumnModel, column_model

    require_range("--length", args.length, 1, 100_000)
    require_range("--step", args.step, 1, 64)
    if not args.scores:
        return column_model(args.model)
    if not (scheme := load_scheme(args.scores)).alphabet.is_dna:
        raise UsageError("Seeds are evaluated and designed for DNA, but these scores are for proteins.")
    return ColumnModel(*scheme.column_shares())


def _declare_evaluate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "seeds",
        nargs="+",
        metavar="SEED",
        help="a name, a file, or patterns separated by commas, to be taken as one set",
    )
    _declare_model(parser)
    real(parser, "--weight", "W", "first repeat or cut each pattern to this weight, as an adaptive seed would")
    parser.add_argument("--transitions", type=int, default=0, metavar="N", help="allow up to N at the 1s (default: 0)")


def _evaluate(args: Namespace, _: Invocation) -> None:
    """Give the exact probability that a seed hits an alignment."""
    from gidx.seeds.patterns import parse_seed, seed_in_full
    from gidx.seeds.sensitivity import at_weight, hit_probability, with_transitions

    model = _model(args)
    require_range("--weight", args.weight, 0.5, 64)
    require_range("--transitions", args.transitions, 0, 2)
    for seed in args.seeds:
        patterns = [
            at_weight(pattern.text, args.weight) if args.weight else pattern.text
            for pattern in parse_seed(seed_in_full(seed))
        ]
        patterns = [variant for pattern in patterns for variant in with_transitions(pattern, args.transitions)]
        print(f"{seed}\t{hit_probability(patterns, model, args.length, args.step):.6f}")


def _declare_design(parser: ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=1, metavar="N", help="patterns in the set, 1 to 8 (default: 1)")
    parser.add_argument(
        "--weight", type=float, default=11, metavar="W", help="of each pattern; a T weighs half a 1 (default: 11)"
    )
    _declare_model(parser)
    output_option(parser, "write here; `gidx index --seed` takes the file, or its line")
    running_options(parser)


def _design(args: Namespace, run: Invocation) -> None:
    """Design a set of seed patterns for a model of alignments."""
    from gidx.formats.sinks import opened
    from gidx.seeds.design import design

    with opened(args.output) as write:
        patterns, probability = design(_model(args), args.count, args.weight, args.length, args.step, run.workers)
        write(",".join(patterns).encode() + b"\n")
    log.info("The hit probability is about %.3f; %.0f s", probability, run.seconds)


TRAIN = Command(_declare_train, _train)
LIST_SEEDS = Command(lambda _: None, _list)
EVALUATE_SEEDS = Command(_declare_evaluate, _evaluate)
DESIGN_SEEDS = Command(_declare_design, _design)
