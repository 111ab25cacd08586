"""What real samples bring: adapters, bad tails, very short reads, concatemers, lanes and unaligned BAM."""

from types import SimpleNamespace

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dna, flipped, mutated, write_fasta
from test_map import write_pairs

import gidx
from gidx.reads.adapters import cut_at_adapters
from gidx.reads.bam import merged_header_lines
from gidx.reads.foreign import likelihood_ratios
from gidx.sequences.alphabet import DNA, END

ELEMENT = dna(20, 300)
UNIQUE = dna(1, 200_000)
ADAPTERS = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC" * 5, "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT" * 5


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    genome = {"a": UNIQUE, "repeats": "".join(dna(100 + i, 400) + mutated(i, ELEMENT, 0.05) for i in range(120))}
    return gidx.build_index(genome, tmp_path_factory.mktemp("real") / "g.gidx", preset="reads")


def test_the_likelihood_ratio_is_that_of_two_geometric_counts():
    errors = np.arange(30.0)
    native, foreign = 1 + 0.005 * 150, 1 + 0.105 * 150
    expected = (foreign / (1 + foreign)) ** errors / (1 + foreign) / ((native / (1 + native)) ** errors / (1 + native))
    assert likelihood_ratios(errors, np.ones(30), np.full(30, 150)) == pytest.approx(expected)


def test_mapq_does_not_depend_on_the_other_reads(index):
    varied = {f"v{i}": mutated(i, UNIQUE[200 * i : 200 * i + 150], 0.04) for i in range(50)}
    foreign = {f"f{i}": mutated(i, ELEMENT[i % 150 :][:150], 0.05) for i in range(3000)}
    alone = [hit.mapq for hit in index.map(varied)]
    assert np.median(alone) == 60
    assert [hit.mapq for hit in index.map(foreign | varied) if hit.query_name[0] == "v"] == alone


def test_a_bad_tail_does_not_lower_the_mapq_of_its_mate(index):
    text = index.fetch("repeats", 0, 84_000)
    starts = range(420, 80_000, 700)
    firsts = [(f"r{k}", text[k : k + 150], "I" * 150) for k in starts]
    seconds = [flipped(text[k + 300 : k + 450]) for k in starts]
    seconds = [
        (f"r{k}", s[:60] + mutated(k, s[60:], 0.2), "I" * 60 + "+" * 90) for k, s in zip(starts, seconds, strict=True)
    ]
    assert min(hit.mapq for hit in index.map(firsts, seconds, insert_size=450) if hit.mate == 1) >= 30


@given(st.integers(0, 999), st.integers(15, 160), st.sampled_from([50, 100, 150]))
def test_mates_are_cut_where_they_read_into_adapter(seed, size, length):
    insert = dna(seed, size)
    mates = [(strand + adapter)[:length] for strand, adapter in zip((insert, flipped(insert)), ADAPTERS, strict=True)]
    symbols = np.concatenate([[END], DNA.encode(mates[0]), [END], DNA.encode(mates[1]), [END]]).astype(np.uint8)
    lengths = np.full(2, length)
    cut_at_adapters(symbols, np.array([1, length + 2]), lengths)
    assert lengths.tolist() == [min(size, length)] * 2


def test_adapter_is_clipped_however_little_there_is(run, folder, index):
    inserts = {size: UNIQUE[500 * size : 501 * size] for size in range(30, 100)}
    pairs = [(f"r{n}", (s + ADAPTERS[0])[:100], (flipped(s) + ADAPTERS[1])[:100]) for n, s in inserts.items()]
    for line in run("map", index.path, *write_pairs(pairs)).table:
        size = int(line[0][1:])
        assert (line[4], abs(int(line[8])), line[11]) == ("60", size, "NM:i:0") and f"{size}M" in line[5]


def test_barcoded_noisy_amplicons_are_sure_where_there_are_no_repeats(folder):
    virus = gidx.build_index({"v": UNIQUE[:30_000]}, "v.gidx")
    amplicons = [dna(2, 65) + UNIQUE[300 * k : 300 * k + 400] + dna(3, 55) for k in range(90)]
    reads = {
        f"r{k}": mutated(k, text + amplicons[k - 40] * (k % 5 == 0), 0.04, 0.02) for k, text in enumerate(amplicons)
    }
    qualities = [hit.mapq for hit in virus.map(reads)]
    assert len(qualities) == 108 and min(qualities) >= 40


def test_a_part_far_worse_than_its_read_is_not_sure(folder):
    reference = UNIQUE[:3000] + mutated(1, ELEMENT, 0.1) + UNIQUE[3000:9000]
    read = reference[4000:] + dna(2, 900) + mutated(2, ELEMENT, 0.1) + dna(3, 900)
    hits = list(gidx.build_index({"r": reference}, "r.gidx").map(read))
    assert [hit.mapq for hit in hits if hit.mapq >= 10] == [60]


@pytest.mark.parametrize("length", [17, 20, 22, 30])
def test_very_short_reads_with_a_mismatch_are_mapped(index, length):
    exact = [UNIQUE[997 * k : 997 * k + length] for k in range(length)]
    reads = {str(k): text[:k] + flipped(text[k]) + text[k + 1 :] for k, text in enumerate(exact)}
    assert [hit.reference_start for hit in index.map(reads)] == [997 * k for k in range(length)]


def test_an_exact_read_that_is_mostly_microsatellite_is_mapped(folder):
    reference = "".join(dna(k, 3000) + (unit * 30)[:50] for k, unit in enumerate(["GT", "CAG", "GCC", "CT"] * 3))
    reads = {str(k): reference[3050 * k + 2990 : 3050 * k + 3035] for k in range(12)}
    assert len(list(gidx.build_index({"r": reference}, "r.gidx").map(reads))) == 12


@pytest.mark.parametrize("seed", range(4))
def test_concatemers_and_fold_backs_keep_every_copy(index, seed):
    insert = UNIQUE[5000 * seed : 5000 * seed + 2000]
    reads = {
        "circle": mutated(seed, insert * 8, 0.02, 0.01),
        "fold": mutated(seed, insert + flipped(insert), 0.02, 0.01),
    }
    for read, copies in zip(index.map(reads).by_query(), (8, 2), strict=True):
        assert sum(hit.reference_end - hit.reference_start for hit in read.alignments) > 1950 * copies
        assert {hit.mapq for hit in read.alignments} == {60}


def test_the_unique_part_of_a_telomere_read_is_primary(folder):
    arms = {"short": UNIQUE[:9000] + "TTAGGG" * 100, "long": UNIQUE[9000:18_000] + "TTAGGG" * 1000}
    (read,) = (
        gidx.build_index(arms, "r.gidx").map(mutated(1, UNIQUE[7000:9000] + "TTAGGG" * 1200, 0.01, 0.003)).by_query()
    )
    assert (read.alignments[0].reference_name, read.alignments[0].mapq) == ("short", 60)
    assert all(hit.mapq < 10 for hit in read.alignments if hit.reference_name == "long")


@pytest.mark.parametrize("length", [100, 600])
@pytest.mark.parametrize("wanted", [3, 40, 1000])
def test_secondary_gives_as_many_as_asked(folder, length, wanted):
    isoforms = {f"t{k}": dna(k, 50) + UNIQUE[:700] for k in range(wanted + 20)}
    hits = gidx.build_index(isoforms, "t.gidx").map(mutated(1, UNIQUE[:length], 0.01), secondary=wanted)
    assert len({hit.reference_name for hit in hits}) == wanted + 1


def test_each_lane_has_its_own_insert_size(run, folder, index):
    files = []
    for size in (300, 900):
        starts = range(0, 100_000, 500)
        files.append(write_fasta(f"{size}_1.fa", {f"r{k}": UNIQUE[k : k + 100] for k in starts}))
        ends = {f"r{k}": k + size + k % 23 for k in starts}
        files.append(
            write_fasta(f"{size}_2.fa", {name: flipped(UNIQUE[end - 100 : end]) for name, end in ends.items()})
        )
    done = run("map", index.path, *files)
    assert done.err.count("Insert size") == 2 and all(int(line[1]) & 2 for line in done.table)


def test_several_files_of_single_reads(run, folder, index):
    def files(length):
        return [write_fasta(f"{k}.fa", {f"r{k}": UNIQUE[5000 * k :][:length]}) for k in range(2)]

    assert [line[1] for line in run("map", index.path, *files(2000)).table] == ["0", "0"]
    assert "--no-interleaved" in run("map", index.path, *files(100), status=1).err
    assert [line[1] for line in run("map", index.path, *files(100), "--no-interleaved").table] == ["0", "0"]
    assert len(list(index.map_files(files(100)))) == 2


def write_unaligned(path, group, letters, sample="s"):
    header = {"RG": [{"ID": group, "SM": sample}], "PG": [{"ID": "caller", "CL": f"call {path}"}]}
    with pysam.AlignmentFile(path, "wb", header=header) as file:
        tags = f"RG:Z:{group}\tMM:Z:C+m?,0;\tML:B:C,200\tCB:Z:ACGT\tXM:Z:TTGA\tTS:A:+"
        file.write(
            pysam.AlignedSegment.fromstring(f"{group}1\t4\t*\t0\t0\t*\t*\t0\t0\t{letters}\t*\t{tags}", file.header)
        )
    return path


def test_unaligned_bam_keeps_its_header_and_tags(run, folder, index):
    chimera = UNIQUE[:3000] + flipped(UNIQUE[50_000:52_000])
    files = write_unaligned("a.bam", "a", chimera), write_unaligned("b.bam", "b", UNIQUE[:900])

    def mapped(*options):
        run("map", index.path, *files, "-o", "out.bam", *options)
        with pysam.AlignmentFile("out.bam") as file:
            return file.header.to_dict(), list(file)

    header, reads = mapped()
    assert [group["ID"] for group in header["RG"]] == ["a", "b"]
    assert [(line["ID"], line.get("PP")) for line in header["PG"]][1:] == [("caller.1", None), ("gidx", "caller.1")]
    assert [(read.get_tag("RG"), read.has_tag("CB")) for read in reads] == [("a", False), ("a", False), ("b", False)]
    primary, supplementary, _ = mapped("--copy-tags")[1]
    assert all(read.has_tag(tag) for read in (primary, supplementary) for tag in ("CB", "XM", "TS", "RG"))
    assert primary.has_tag("ML") and not supplementary.has_tag("ML") and not supplementary.has_tag("MM")
    supplementary = mapped("--copy-tags", "--soft-clip")[1][1]
    assert (supplementary.get_forward_sequence(), supplementary.get_tag("MM")) == (chimera, "C+m?,0;")
    assert {read.get_tag("RG") for read in mapped("-R", "new")[1]} == {"new"}
    write_unaligned("b.bam", "a", UNIQUE[:900], sample="other")
    assert "described differently" in run("map", index.path, *files, status=1).err


def test_a_read_group_follows_its_program_when_that_is_renamed():
    def lane(group, version):
        lines = [f"@RG\tID:{group}\tPG:caller", f"@PG\tID:caller\tVN:{version}", "@PG\tID:trimmer\tPP:caller"]
        return SimpleNamespace(name=group, header_lines=lines)

    assert merged_header_lines([lane("a", 1), lane("b", 2), lane("c", 1)], keeps_read_groups=True) == [
        "@RG\tID:a\tPG:caller",
        "@RG\tID:b\tPG:caller.1",
        "@RG\tID:c\tPG:caller",
        "@PG\tID:caller\tVN:1",
        "@PG\tID:trimmer\tPP:caller",
        "@PG\tID:caller.1\tVN:2",
        "@PG\tID:trimmer.1\tPP:caller.1",
    ]
