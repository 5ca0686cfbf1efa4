"""Which transcript and sample each abundance goes to."""

import polars as pl
import pytest

from flowbatch import InputError
from tests.formats.samples import gtf, row

A = gtf("A", (1, 10), (21, 30), (41, 50), more=' gene_name "TP53"; transcript_name "TP53-201";')
TWO = A + gtf("B", (1, 10), (41, 50))


@pytest.fixture
def weighed(imported, write):
    return lambda quant, text=TWO, **more: imported(text, abundance=write(quant, "quant"), **more)


@pytest.mark.parametrize("more", ["", "T_PAR_Y\t0\n"])
def test_an_exact_id_wins(weighed, more):
    text = "".join(
        row(1, 9, f"ID={name};transcript_id=T", chrom=chrom, feature="transcript")
        + row(1, 9, f"Parent={name}", chrom=chrom)
        for chrom, name in [("X", "T"), ("Y", "T_PAR_Y")]
    )
    found = weighed("T\t10\n" + more, text)
    assert found.rows("truth", "weight") == [(10,)] and found.rows("nodes", "chrom") == [("X",)]


def test_copies_share_an_abundance(weighed):
    found = weighed("A\t10\n", gtf("A", (1, 9), chrom="X") + gtf("A", (1, 9), chrom="Y"))
    assert found.rows("truth", "weight") == [(5,), (5,)] and found.says("share the abundance")
    bed = "".join(f"1\t{x}\t{x + 9}\tA\t0\t+\t0\t0\t0\t1\t9\t0\n" for x in (0, 50))
    assert weighed("A\t10\n", bed).weights == {"A": 5, "A~2": 5}
    assert weighed("A\t10\nA~2\t3\n", bed).weights == {"A": 10, "A~2": 3}


def test_copies_in_a_gtf_keep_their_own_abundances(weighed):
    text = "".join(gtf("A", (1, 9), chrom=x, more=f' TPM "{n}";') for x, n in [("X", 7), ("Y", 2)])
    assert weighed(text, text).rows("truth", "gene", "weight") == [("G", 7), ("G~2", 2)]


@pytest.mark.parametrize(
    ("exons", "place"),
    [
        ([(1, 10), (21, 30), (41, 50)], {"chrom": "7"}),
        ([(1, 10), (21, 30), (41, 50)], {"strand": "-"}),
        ([(901, 910)], {}),
        ([(1, 10), (41, 50)], {}),
    ],
)
def test_the_ids_of_another_run_are_refused(weighed, exons, place):
    other = gtf("A", *exons, more=' TPM "5";', **place)
    with pytest.raises(InputError, match=r"line 1: the ids match .* coordinates do not: 'A'"):
        weighed(other, skip_invalid=True)
    other += gtf("B", (3, 10), (41, 45), chrom="chr1", more=' TPM "2";')
    with pytest.raises(InputError, match="coordinates do not"):
        weighed(other)
    found = weighed(other, skip_invalid=True)
    assert found.weights == {"B": 2}
    assert found.skipped["abundances whose transcript lies elsewhere in the annotation"] == 1


def test_ballgown(weighed):
    quant = "t_id\tchr\tstart\tend\tt_name\tcov\tFPKM\n1\t1\t1\t50\tB\t9\t3\n2\t1\t1\t50\tA\t2\t4\n"
    assert weighed(quant).weights == {"A": 4, "B": 3}
    numbered = TWO.replace('"A"', '"1"').replace('"B"', '"2"')
    assert weighed(quant, numbered, id_column="t_id").weights == {"1": 3, "2": 4}
    with pytest.raises(InputError, match="no column 'mine'"):
        weighed(quant, id_column="mine")
    with pytest.raises(InputError, match="line 2: the ids match"):
        weighed(quant.replace("\n1\t1", "\n1\t7"))


@pytest.mark.parametrize(
    "name",
    ["A_G", "G_A", "G|A", "A_TP53", "A_TP53-201", "A gene=G", "A::1:0-50(+)", "A(+)", "rna-A"],
)
def test_decorations_that_the_annotation_explains(weighed, name):
    found = weighed(f"{name}\t3\nB\t1\nB_other\t9\nB_TP53\t9\n")
    assert found.weights == {"A": 3, "B": 1}
    assert found.skipped == {"abundances whose transcript is not in the annotation": 2}


def test_decorations_of_ids_that_have_joints_and_types(weighed):
    text = gtf("transcript:NM_1", (1, 9), gene="gene:b_1") + gtf("transcript:C", (1, 9))
    assert weighed("NM_1.2_b_1\t3\nC\t1\n", text).weights == {
        "transcript:NM_1": 3,
        "transcript:C": 1,
    }


@pytest.mark.parametrize(
    "quant",
    [
        "#feature_id\t1\t2\nA\t10\t\nB\t3\t8.5\n",
        "1\t2\nA\t10\tNA\nB\t3\t8.5\n",
        '"1" "2"\n"A" 10 NA\n"B" 3 8.5\n',
        '"","1","2"\n"A",10,\n"B",3,8.5\n',
        "TPM of 2024;;\n;;\nid;1;2\nB;3;8,5\nA;10;\n",
        ",mRNA,1,2\n,A,10,\n,B,3,8.5\n",
        ",tx,gene_id,Length,1,2\n0,A,G,30,10,\n1,B,G,20,3,8.5\n",
    ],
)
@pytest.mark.parametrize("names", [("1", "2"), ("liver", "lung")])
def test_a_matrix_is_a_cohort(weighed, monkeypatch, quant, names):
    monkeypatch.setattr("flowbatch.formats.abundance.SAMPLES_AT_ONCE", 1)
    for gap in ["\t", '" "', '","', ";", ","]:
        quant = quant.replace(f"1{gap}2", gap.join(names), 1)
    found = weighed(quant)
    first, second = names
    weights = [(first, "A", 10), (first, "B", 3), (second, "B", 8.5)]
    assert found.rows("truth", "sample", "transcript", "weight") == weights
    assert found.skipped == {
        "abundances that are blank or NA": 1,
        "transcripts without an abundance": 1,
    }
    assert weighed(quant, measure=second).weights == {"B": 8.5}


def test_a_blank_cell_is_not_the_end_of_a_title(weighed):
    found = weighed("id\ts1\ts2\nA\t1\t2\nB\t3\t\n")
    assert found.rows("truth", "sample", "weight") == [("s1", 3), ("s1", 1), ("s2", 2)]
    assert weighed("id\ts1\nA\t\nB\t3\n").skipped["abundances that are blank or NA"] == 1
    assert weighed("A\t1\nid\tTPM\nB\t3\n").skipped["rows above the header"] == 1


def test_r_names_no_column_of_row_names(weighed):
    assert weighed("Length\tTPM\nA\t30\t1\nB\t20\t2\n").weights == {"A": 1, "B": 2}
    assert weighed("TPM\nid\tliver\nA\t1\nB\t2\n").weights == {"A": 1, "B": 2}


@pytest.mark.parametrize("line", ["B\t-1e-6", "B\tinf", "B\tlots", "\t2"])
def test_an_invalid_row_is_refused_or_skipped(weighed, line):
    with pytest.raises(InputError, match="line 3: "):
        weighed(f"id\tTPM\nA\t1\n{line}\n")
    found = weighed(f"id\tTPM\nA\t1\n{line}\n", skip_invalid=True)
    assert found.weights == {"A": 1} and found.says("line 3")


def test_a_row_that_is_listed_twice_counts_once(weighed):
    found = weighed("A\t1\nB\t2\nA\t1\n")
    assert found.weights == {"A": 1, "B": 2}
    assert found.skipped == {"abundances that are listed twice": 1}


@pytest.mark.parametrize(
    "line",
    [
        "genes.gtf --abundance a/q b/q c/q -o out",
        "-q genes.gtf -o out --abundance=a/q b/q c/q",
        "--abundance a/q b/q c/q genes.gtf -o out",
        "--abundance a/q b/q c/q -o out genes.gtf",
        "--abundance a/q genes.gtf --abundance b/q --abundance c/q -o out",
        "--abundance */q genes.gtf -o out",
        "-o out --abundance a/q b/q c/q -- genes.gtf",
    ],
)
def test_the_shell_may_expand_a_glob_of_abundances(cli, write, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    write(TWO, "genes.gtf")
    for number, name in enumerate("abc", 1):
        write(gtf("B", (1, 10), (41, 50), more=f' TPM "{number}";'), f"{name}/q")
    assert cli("import", *line.split()).status == 0
    found = pl.read_parquet("out/truth/*.parquet").select("sample", "weight")
    assert found.rows() == [("a", 1), ("b", 2), ("c", 3)]
