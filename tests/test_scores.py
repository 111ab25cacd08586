"""Score schemes and their files."""

import pytest
from support import HOXD70, QUERY, REFERENCE, assert_true_blocks, maf_blocks, read_fasta

from gidx import DataError
from gidx.scoring.files import load_scheme

ROWS = [" ".join(map(str, row)) for row in HOXD70]
LABELLED = "A C G T\n" + "".join(f"{letter} {row}\n" for letter, row in zip("ACGT", ROWS, strict=True))


@pytest.mark.parametrize(
    ("name", "scale"), [("hoxd70", 96.1735), ("HOXD55", 111.906), ("human-chimp.v2", 69.0042), ("1,-1", 0.910239)]
)
def test_scale_factors(name, scale):
    assert load_scheme(name).scale == pytest.approx(scale, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "gaps"),
    [
        ("# a note\n#last -a 350 -b25\n#last -A 300\n" + LABELLED, (350, 25, 300, 25)),
        (
            "bad_score = X:-1000 # note\nfill_score=-100\ngap_open_penalty = 350\ngap_extend_penalty = 25\n\n"
            + LABELLED,
            (350, 25) * 2,
        ),
        ("A C G T\n" + "\n".join(ROWS), (400, 30) * 2),
        (LABELLED.replace("A", "41").lower().replace(" ", "\t").replace("\n", "\r\n"), (400, 30) * 2),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_of_last_and_lastz(folder, text, gaps, encoding):
    (folder / "scores").write_bytes(text.encode(encoding))
    scheme = load_scheme("scores")
    assert (scheme.core.tolist(), scheme.gaps) == (HOXD70, gaps)


def test_asymmetric_scores_and_file_settings(run, folder, reference):
    matrix = [[5, -6, -1, -6], [-6, 6, -6, -4], [-4, -6, 6, -6], [-6, -1, -6, 5]]
    rows = "".join(f"{x} {' '.join(map(str, row))}\n" for x, row in zip("ACGT", matrix, strict=True))
    (folder / "scores").write_text(f"#last -a 20 -b 1 -A 12 -B 3 -e 900\n#last -R 01\nA C G T\n{rows}")
    found = run("align", reference, QUERY, "--scores", "scores")
    assert_true_blocks(
        blocks := maf_blocks(found.out), read_fasta(REFERENCE), read_fasta(QUERY), matrix=matrix, gaps=(20, 1, 12, 3)
    )
    assert min(block.score for block in blocks) >= 900
    assert "line 2: gidx has no counterpart of the setting -R" in found.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LABELLED.replace(" -125 -31\n", " -125\n"), "line 3: this row does not have"),
        (LABELLED.replace("100", "1.5"), "line 3: '1.5' is not a whole number"),
        (LABELLED.rsplit("T", 1)[0], "no score for T against A"),
        (LABELLED + "A 1 2 3 4", "line 6: there is already a row"),
        (LABELLED.replace("-", ""), "random sequences would score above zero"),
        ("#last -b 0\n" + LABELLED, "line 1: '0' is not a whole number from 1"),
        (">chr1\nACGT\n", "line 1: '>chr1' is not a letter"),
        ("", "no score for A against A"),
    ],
)
def test_broken_files(folder, text, message):
    (folder / "scores").write_text(text)
    with pytest.raises(DataError, match=message):
        load_scheme("scores")
