"""Declaring commands, and the options that several of them share."""

import re
from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any, NamedTuple

from gidx.options import declaration_of, value_type

Group = _ActionsContainer
SEQUENCE_FILES = "FASTA, FASTQ or 2bit, compressed or not; - is standard input"


class Command(NamedTuple):
    """`run` imports the library itself, which keeps `--help` quick. Its docstring describes the command."""

    declare: Callable[[ArgumentParser], object]
    run: Callable[[Namespace, Any], None]


class Input(str):
    """An argument that may name a file to read, and so must not be the output."""


def given(args: Namespace, options: Any) -> dict[str, Any]:
    """The fields of a dataclass of options that the user set."""
    return {field.name: value for field in fields(options) if (value := getattr(args, field.name, None)) is not None}


def number(group: Group, name: str, help: str) -> None:
    group.add_argument(name, type=int, metavar="N", help=help)


def real(group: Group, name: str, metavar: str, help: str) -> None:
    group.add_argument(name, type=float, metavar=metavar, help=help)


def flag(group: Group, name: str, help: str) -> None:
    """--no-x sets x to False; any other flag sets itself to True. Unused, it is None."""
    is_negative = name.startswith("--no-")
    dest = name.removeprefix("--no-" if is_negative else "--").replace("-", "_")
    group.add_argument(name, action="store_const", const=not is_negative, dest=dest, help=help)


def declare_fields(parser: ArgumentParser, options: Any, only: Collection[str] = (), **helps: str) -> None:
    """Add the flags of a dataclass of options: all, or `only` some. `helps` are in place of the declared ones."""
    groups: dict[str, Group] = {"": parser}
    for field in fields(options):
        if only and field.name not in only:
            continue
        declared = declaration_of(field)
        if declared.group not in groups:
            groups[declared.group] = parser.add_argument_group(declared.group)
        group = groups[declared.group]
        name = field.name.replace("_", "-")
        help = helps.get(field.name, declared.help).replace("%", "%%")
        kind = value_type(field)
        if kind is bool:
            if help:
                flag(group, f"--{name}", help)
            if declared.help_off:
                flag(group, f"--no-{name}", declared.help_off)
        else:
            names = [*filter(None, [declared.short_flag]), f"--{name}"]
            metavar = declared.metavar or {int: "N", float: "X", str: "NAME"}[kind]
            group.add_argument(*names, type=Input if declared.is_input else kind, metavar=metavar, help=help)


def with_flags(message: str) -> str:
    """The library names its parameters as `min_score` or `screens=False`. Here they are --min-score, --no-screens."""
    return re.sub(
        r"`(?!(?:gidx|cat|mv|cp)`)([a-z][a-z_]+)(=False)?`",
        lambda found: ("--no-" if found[2] else "--") + found[1].replace("_", "-"),
        message,
    )


def reference_argument(parser: ArgumentParser) -> None:
    parser.add_argument("reference", type=Input, metavar="REF", help="an index, or a sequence file to index first")


def index_argument(parser: ArgumentParser) -> None:
    parser.add_argument("index", type=Input, metavar="INDEX", help="a file made by `gidx index`")


def output_option(group: Group, help: str = "write here, not to standard output") -> None:
    group.add_argument("-o", "--output", metavar="FILE", help=help)


def alignment_output_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    output_option(group, "write here, not to standard output; the extension picks the format and compression")
    group.add_argument(
        "-f",
        "--format",
        metavar="NAME",
        help="maf, maf-strict, paf, sam, bam, cram, axt, psl, chain, blast, tab, bed or (from align) vcf",
    )
    flag(group, "--eqx", "in PAF and SAM, write = and X in place of M")
    flag(group, "--cs", "in PAF, add the cs tag")
    group.add_argument(
        "--columns", metavar="NAMES", help="of the blast format, by BLAST's names, such as std,qlen,slen,stitle"
    )


def indexing_options(group: Group) -> None:
    group.add_argument(
        "--seed",
        type=Input,
        help="yass (default), near, exact, 12of19, mam4, mam8, or patterns of 1, T and 0; for proteins exact, imai, "
        "cbabcb",
    )
    number(group, "--step", "index every Nth position only")
    group.add_argument("--alphabet", metavar="NAME", help="dna or protein (default: detected)")
    flag(group, "--rename-duplicates", "add _2, _3 and so on to reference names that are taken")


def strand_option(group: Group) -> None:
    group.add_argument("--strand", metavar="NAME", help="both (default), plus or minus")


def quiet_option(group: Group) -> None:
    group.add_argument("-q", "--quiet", action="store_true", help="show only warnings and errors")


def running_options(parser: ArgumentParser) -> Group:
    group = parser.add_argument_group("running")
    group.add_argument("-t", "--threads", type=int, metavar="N", help="default: all cores")
    volume = group.add_mutually_exclusive_group()
    quiet_option(volume)
    volume.add_argument("-v", "--verbose", action="store_true", help="also show the settings in use")
    return group
