"""Files mean what their specifications say, and failures are true and brief."""

import hashlib
import os
import stat
import struct
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pysam
import pytest
from support import FIXTURES, GIDX, HOXD, QUERY, REFERENCE, dna, flipped, read_fasta, tool, write_fasta

import gidx
from gidx.api.options import AlignKeywords, IndexKeywords, MapKeywords
from gidx.index.options import IndexOptions
from gidx.quantum.files import read_quantum
from gidx.quantum.phylogeny import read_tree
from gidx.reads.options import MapOptions
from gidx.search.options import AlignOptions
from gidx.sequences.sources import Source

TEXT = read_fasta(REFERENCE)["chrB"].upper()
FIRST, SECOND = TEXT[1000:1100], flipped(TEXT[1300:1400])


def write_bam(*reads):
    with pysam.AlignmentFile("in.bam", "wb", header={"HD": {"VN": "1.6"}}) as file:
        for name, flag, letters, *tags in reads:
            fields = [name, str(flag), "*", "0", "0", "*", "*", "0", "0", letters, "I" * 50 + "h" * 50, *tags]
            file.write(pysam.AlignedSegment.fromstring("\t".join(fields), file.header))
    return "in.bam"


def records(done):
    return [line.split("\t") for line in done.body]


def test_bam_flags_give_the_mates_their_order_and_quality_control(run, folder, reference):
    first, second = records(run("map", reference, write_bam(("p", 141 + 512, SECOND), ("p", 77, FIRST))))
    assert (first[1], first[3], second[1]) == ("99", "1001", str(147 + 512))
    assert first[10] == "I" * 50 + "h" * 50


def test_mates_that_lie_apart_are_refused_or_mapped_alone(run, folder, reference):
    write_bam(("p", 77, FIRST), ("q", 77, FIRST), ("p", 141, SECOND), ("q", 141, SECOND))
    assert "samtools collate" in run("map", reference, "in.bam", status=1).err
    assert [r[0] for r in records(run("map", reference, "in.bam", "--no-interleaved"))] == ["p/1", "q/1", "p/2", "q/2"]


def test_unpaired_bam_reads_of_one_name_stay_single(run, folder, reference):
    assert [r[1] for r in records(run("map", reference, write_bam(("p", 4, FIRST), ("p", 4, SECOND))))] == ["0", "16"]


def test_stale_tags_go_and_an_odd_one_costs_only_itself(run, folder, reference):
    write_bam(("r", 4, FIRST, "NH:i:7", "ts:A:+", "MM:Z:C+m?;", "qs:f:nan"), ("s", 4, FIRST, "ts:i:10"))
    found = [r[14:] for r in records(run("map", reference, "in.bam", "--copy-tags"))]
    assert found == [["MM:Z:C+m?;", "CO:Z:qs:f:nan"], ["ts:i:10"]]


@pytest.mark.parametrize("thymine", "TU")
def test_cram_is_reference_based_and_m5_is_of_the_letters_given(run, folder, thymine):
    write_fasta("r.fa", {"r": TEXT.replace("T", thymine)})
    run("map", "r.fa", write_fasta("q.fa", {"q": TEXT[:9000]}), "-o", "out.cram")
    with pysam.AlignmentFile("out.cram", reference_filename="r.fa") as file:
        assert file.header["SQ"][0]["M5"] == hashlib.md5(TEXT.replace("T", thymine).encode()).hexdigest()
        assert next(file).query_sequence == TEXT[:9000]
    assert thymine == "U" or os.path.getsize("out.cram") < 9000 / 4


@pytest.mark.parametrize(
    ("region", "start", "end"), [("1k-2k", 1000, 2000), ("1.5K-1510", 1500, 1510), ("1e3-1,010", 1000, 1010)]
)
def test_regions_are_read_as_by_samtools(run, reference, region, start, end):
    assert "".join(run("fetch", reference, f"chrB:{region}").body[1:]).upper() == TEXT[start - 1 : end]


@pytest.mark.process
@pytest.mark.parametrize(("redirection", "status"), [("-o out.maf 2>&-", 0), ("-o out.maf >&-", 0), (">&-", 1)])
def test_closed_streams(folder, reference, redirection, status):
    command = " ".join(map(str, [*GIDX, "align", reference, QUERY, *HOXD, redirection]))
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (done.returncode, Path("out.maf").exists()) == (status, status == 0) and "Traceback" not in done.stderr


def test_a_rewritten_file_keeps_its_permissions(run, folder, reference):
    Path("out.maf").touch(0o640)
    run("align", reference, QUERY, *HOXD, "-o", "out.maf")
    assert stat.S_IMODE(os.stat("out.maf").st_mode) == 0o640


def test_no_file_that_a_job_needs_is_overwritten(run, folder):
    Path("seed.txt").write_text("11T\n")
    assert "also an input" in run("align", REFERENCE, QUERY, "--seed", "seed.txt", "-o", "seed.txt", status=2).err
    run("index", REFERENCE, "-o", "r.gidx")
    run("align", "r.gidx", QUERY, *HOXD, "--shard", "1/1", "-o", "1.shard")
    assert "also an input" in run("merge", "1.shard", "-o", "r.gidx", status=2).err


def test_the_temporary_folder_is_blamed_for_its_own_failure(run, folder, reference, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(folder / "gone"))
        assert "gone (TMPDIR)" in run("align", reference, QUERY, *HOXD, "--one-to-one", "-o", "out.maf", status=1).err


def test_typos_and_help(run, folder, reference):
    assert "Did you mean align?" in run("algin", status=2).err
    assert "Did you mean --one-to-one?" in run("align", reference, QUERY, "--one-to-on", status=2).err
    assert run("help", "seeds", "design").out == run("seeds", "design", "--help").out
    assert "--max-size" in run("completion", "bash").out
    assert "does not write .gff" in run("align", reference, QUERY, *HOXD, "-o", "out.gff").err


@pytest.mark.process
def test_no_code_is_loaded_from_a_folder_that_anybody_can_write(folder):
    code = "from gidx.sequences.text import *; print(symbols_of(Text.plain(np.ones(3, 'u1')), 0, 2))"
    environment = os.environ | {"GIDX_CACHE": "cache", "TMPDIR": str(folder)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    os.chmod("cache", 0o1777)
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert "Anybody can write" in done.stderr and list(folder.glob("gidx-cache-*/*.o"))


def quantum(name, content):
    Path(name).write_bytes(content)
    return read_quantum(Source(name))[0]


def test_quantum_files_as_people_have_them(folder):
    assert quantum("a.txt", b">m\n9 0 0 0 0\n0 9 0 0 9\n0 0 9 0 0\n0 0 0 9 0\n").probabilities.argmax(1).tolist() == [
        0,
        1,
        2,
        3,
        1,
    ]
    assert quantum("a.pfm", b"0 9 0 0\n9 0 0 0\n0 0 9 0\n0 0 0 9\n").is_motif
    assert quantum("a.txt", b"0.912345 0.027655 0.030000 0.030000 # a note\n" * 30).length == 30
    assert quantum("a.qdna", struct.pack(">I", 0xF656659E) + b"\1\2\3").symbols.tolist() == [1, 2, 3]
    with pytest.raises(gidx.DataError, match="line 2: #N/A"):
        quantum("a.txt", b"1,0,0,0\n#N/A,0,0,1\n")


def test_all_of_newick(folder):
    Path("t").write_text("[a [nested] note]('it''s; [x]' : -1e-3,(b:+.5,c[&&NHX:S=x]:1.)'f;g':0.1)root;")
    tree = read_tree(Source("t"))
    assert [(node.name, node.length) for node in tree.bottom_up() if not node.children] == [
        ("c", 1),
        ("b", 0.5),
        ("it's; [x]", 1e-4),
    ]


def test_blocks_are_joined_only_where_they_adjoin(run, folder):
    blocks = [("chr1", 0), ("chr1", 50), ("chr7", 100)]
    rows = (
        "a\n" + "".join(f"s {n}.{name} {start} 50 + 999 {dna(start, 50)}\n" for n in "ab") for name, start in blocks
    )
    Path("m.maf").write_text("".join(rows))
    Path("t").write_text("(a,b);")
    lines = run("quantum", "infer", "m.maf", "t").body
    assert [i for i, line in enumerate(lines) if line[0] == ">"] == [0, 101] and lines[102].endswith("# a.chr7:101")


def test_the_fitted_model_reaches_the_scores_and_lastz_takes_both_strands(run, folder):
    run("quantum", "infer", FIXTURES / "relatives.maf", FIXTURES / "relatives.nwk", "-o", "a.txt")
    run("quantum", "encode", "a.txt", "-o", "q.qdna", "--code", "q.code")
    fitted = Path("a.txt").read_text().splitlines()[0].split()[3:]
    run("quantum", "scores", "q.code", "-o", "q.scores")
    given = run("quantum", "scores", "q.code", *fitted, "--distance", 0.3).out
    assert Path("q.scores").read_text().endswith(given.partition("\n")[2])
    write_fasta("r.fa", {"r": flipped(read_fasta(REFERENCE)["chrA"].upper())})
    found = tool("lastz", "r.fa", "q.qdna[quantum]", "--scores=q.scores", "--format=general-:strand2,size2")
    assert found.split()[:2] == ["-", "600"]


def test_a_design_agrees_with_its_evaluation(run, folder):
    model = ("--step", 3, "--length", 20)
    said = float(run("seeds", "design", "--weight", 5, *model, "-o", "s.txt").err.split("about ")[1].split(";")[0])
    assert float(run("seeds", "evaluate", "s.txt", *model).out.split()[1]) == pytest.approx(said, abs=0.003)
    exact = run("seeds", "evaluate", "11", "--length", 2, "--transitions", 1).out.split()[1]
    assert float(exact) == pytest.approx(0.7**2 + 2 * 0.7 * 0.18)


def test_reads_in_memory_map_as_from_files(folder, reference):
    index = gidx.open_index(reference)
    reads = [("p", FIRST, [30] * 100), ("lost", dna(9, 100), "?" * 100)]
    mates = [("p", SECOND, np.full(100, 30)), ("lost", dna(8, 100), "?" * 100)]
    for name, given in ("1.fq", reads), ("2.fq", mates):
        Path(name).write_text("".join(f"@{read[0]}\n{read[1]}\n+\n{'?' * 100}\n" for read in given))
    found = list(index.map(reads, mates).by_query())
    assert found == list(index.map_files("1.fq", "2.fq").by_query())
    assert [(read.name, read.mate, len(read.alignments)) for read in found] == [
        ("p", 1, 1),
        ("p", 2, 1),
        ("lost", 1, 0),
        ("lost", 2, 0),
    ]
    second = found[1].alignments[0].to_dict()
    assert (second["mapq"], second["mate"], second["role"], second["is_proper_pair"]) == (60, 2, "primary", True)
    assert sorted(index.map(TEXT[:900] + TEXT[6000:6400][::-1] + flipped(TEXT[9000:9500])).to_columns()["role"]) == [
        "primary",
        "supplementary",
    ]


@pytest.mark.parametrize(
    ("typed", "kind"), [(AlignKeywords, AlignOptions), (MapKeywords, MapOptions), (IndexKeywords, IndexOptions)]
)
def test_every_option_is_typed(typed, kind):
    assert set(typed.__annotations__) == {field.name for field in fields(kind)}


@pytest.mark.parametrize("options", [{"stepp": 2}, {"step": "x"}, {"threads": "x"}, {"seed": 5}, {"max_size": "big"}])
def test_bad_options_are_usage_errors(folder, options):
    with pytest.raises(gidx.UsageError):
        gidx.build_index({"r": TEXT}, "r.gidx", **options)
