"""Which transcripts the rows of GTF and GFF3 make."""

import pytest

from flowbatch import InputError
from flowbatch.formats.annotations import read_annotation
from flowbatch.formats.report import Report
from flowbatch.formats.text import TextFile
from tests.formats.samples import gtf, row


def gff3(*rows):
    """Each row is its type, start, end and attributes."""
    return "##gff-version 3\n" + "".join(row(a, b, text, feature=kind) for kind, a, b, text in rows)


THREE = [(101, 200), (301, 400), (501, 600)]
MRNA = ("mRNA", 101, 600, "ID=A;Parent=G")
CODING = [("CDS", 151, 200), ("CDS", 301, 400), ("CDS", 501, 547), ("stop_codon", 548, 550)]
UTRS = [("five_prime_UTR", 101, 150), ("three_prime_UTR", 551, 600)]


def test_a_cds_under_a_gene_is_a_transcript(imported):
    found = imported(
        gff3(
            ("gene", 1, 90, "ID=p;Name=thrL"),
            ("CDS", 1, 90, "ID=cds-p;Parent=p"),
            ("gene", 101, 175, "ID=r"),
            ("tRNA", 101, 175, "ID=t;Parent=r"),
            ("exon", 101, 175, "Parent=t"),
            ("CDS", 201, 290, "ID=alone;gene=abc"),
            ("CDS", 301, 390, "product=nameless"),
            ("cryptic_exon", 301, 390, "ID=e"),
            ("pseudogene", 401, 490, "ID=empty"),
        )
    )
    assert found.exons == {"p": [(1, 90)], "t": [(101, 175)], "alone": [(201, 290)]}
    assert found.rows("truth", "gene_name") == [("thrL",), (None,), ("abc",)]
    assert found.skipped == {"exon, CDS and UTR rows that name no transcript": 2}
    assert found.says("no transcript, exon or CDS: 1 (first: 'empty')")


@pytest.mark.parametrize(
    "pieces",
    [
        CODING + UTRS,
        [*CODING, ("5UTR", 101, 150), ("SO:0000205", 548, 600), ("intron", 201, 300)],
        [("noncoding_exon", 101, 200), *CODING[1:], UTRS[1]],
        [("SO:0000147", *exon) for exon in THREE] + [("CDS", 151, 550)],
        [("coding_exon", 101, 200), ("exon", 301, 400), ("SO:0000202", 501, 600)],
        [("exon", *exon) for exon in THREE] + [("coding_exon", 151, 200), ("CDS", "x", 9)],
        [("exon", *exon) for exon in THREE * 2],
    ],
)
@pytest.mark.parametrize("is_gff3", [False, True])
def test_exons_from_rows_of_any_type(imported, tiny_blocks, pieces, is_gff3):
    text = "".join(gtf("A", (start, end), feature=kind) for kind, start, end in pieces)
    found = imported(gff3(MRNA, *((*x, "Parent=A") for x in pieces)) if is_gff3 else text)
    assert found.exons == {"A": THREE}
    assert found.table("nodes").height == 3
    assert not found.skipped


@pytest.mark.parametrize("kind", ["tRNA", "lnc_RNA", "rRNA_16S", "SO:0000276", "NMD_transcript"])
def test_an_rna_that_has_just_its_own_row_is_one_exon(imported, kind):
    found = imported(
        gff3(
            (kind, 1, 70, "ID=A"),
            (kind, 101, 170, "Name=no id"),
            (kind, 201, 270, "ID=spliced"),
            ("intron", 231, 240, "Parent=spliced"),
            ("SO:0000234", 301, 370, "ID=messenger"),
        )
    )
    assert found.exons == {"A": [(1, 70)]}
    assert found.skipped == {"transcripts without an id": 1, "transcripts without exon rows": 2}


def test_the_protein_that_a_cds_also_names_is_no_transcript(imported):
    rows = [MRNA, ("protein", 151, 550, "ID=P"), *(("exon", *x, "Parent=A") for x in THREE)]
    assert imported(gff3(*rows, *((*x, "Parent=A,P") for x in CODING))).exons == {"A": THREE}


@pytest.mark.parametrize("start", ["\ttest", '""\ttest', " \ttest", "1\t\ttest"])
def test_a_row_whose_fields_have_moved(imported, start):
    text = gtf("A", (1, 9)) + gtf("B", (1, 9)).replace("1\ttest", start)
    with pytest.raises(InputError, match=r"line 2: the (chromosome|type)"):
        imported(text)
    assert list(imported(text, skip_invalid=True).skipped.values()) == [1]


@pytest.mark.parametrize("broken", [gtf("A", (40, 30)), gtf("A", (30, 40), chrom="")])
def test_a_skipped_exon_does_not_leave_a_new_isoform(imported, broken):
    found = imported(gtf("A", (1, 9), (50, 60)) + broken + gtf("B", (1, 9)), skip_invalid=True)
    assert found.exons == {"B": [(1, 9)]}
    assert found.skipped["transcripts with a broken line"] == 1


def test_a_broken_cds_matters_where_it_is_an_exon(imported):
    text = gtf("B", (1, 9)) + gtf("A", (1, 9), (40, 30), feature="CDS")
    with pytest.raises(InputError, match="line 3: a CDS or UTR"):
        imported(text)
    assert imported(text, skip_invalid=True).exons == {"B": [(1, 9)]}


def test_a_bed_line_that_is_listed_twice_counts_once(imported):
    found = imported("1\t0\t9\tA\t0\t+\t0\t9\t0\t1\t9\t0\n" * 2)
    assert (found.weights, found.skipped) == ({"A": 1}, {"transcripts that are listed twice": 1})


def test_a_repeated_row_with_another_abundance_gets_a_notice(imported):
    rows = [gtf("A", (1, 9), feature="transcript", more=f' TPM "{x}";') for x in (2, 3)]
    found = imported("".join(rows) + gtf("A", (1, 9)))
    assert found.weights == {"A": 2} and found.says("a second TPM")


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize("order", [list, sorted, lambda lines: lines[::-1]])
def test_one_id_with_a_transcript_row_at_two_loci(imported, strand, order):
    text = gtf("A", (1, 60), feature="transcript", more=' TPM "2";') + gtf("A", (1, 9), (51, 60))
    text += gtf("A", (901, 960), feature="transcript", strand=strand, more=' TPM "3";')
    text += gtf("A", (901, 909), (951, 960), strand=strand)
    found = imported("".join(order(text.splitlines(keepends=True))))
    assert found.exons == {"A": [(1, 9), (51, 60)], "A~2": [(901, 909), (951, 960)]}
    assert found.weights == {"A": 2, "A~2": 3}


def test_one_id_at_distant_loci_without_transcript_rows_gets_a_notice(imported):
    assert imported(gtf("A", (1, 9), (5_000_001, 5_000_009))).says("two loci with one id: 1")


def test_a_placeholder_id_is_split_only_by_the_rows_of_its_genes(imported):
    places = {"a": (1, 9), "b": (101, 109), "c": (201, 209)}
    text = "".join(gtf("unknown", place, gene=gene) for gene, place in places.items())
    found = imported(text)
    assert found.exons == {"unknown": list(places.values())}
    assert found.says("placeholder for transcript_id: 1 (first: 'unknown')")
    text += "".join(gtf("", place, gene=gene, feature="gene") for gene, place in places.items())
    assert imported(text).rows("truth", "gene", "nodes") == [(gene, [1]) for gene in places]


@pytest.mark.parametrize("start", ["1E+05", "1e5", "1.0E+05", "100000.00"])
def test_positions_with_an_exponent(imported, start):
    found = imported(gtf("A", (start, 100_200)))
    assert found.exons == {"A": [(100_000, 100_200)]}
    assert found.says("may have rounded") == (start == "1.0E+05")


@pytest.mark.parametrize(
    ("more", "weight"),
    [
        (' # transcript_id "old"; TPM 5', 1),
        ('\t# TPM "5";', 1),
        (' note "low molecular weight "; FPKM "3";', 3),
        (' note "x; TPM 5; y"; FPKM 3 # old', 3),
        (' note "a 3" end"; TPM "3";', 3),
        (" note molecular weight 5;", 1),
        (' expression "leaf";', 1),
    ],
)
def test_only_an_attribute_of_gtf_is_an_abundance(imported, more, weight):
    assert imported(gtf("A", (1, 9), more=more)).weights == {"A": weight}


@pytest.mark.parametrize("more", ["", ";# old;TPM=5", ';Note="a;TPM=5"', ";expression=leaf"])
def test_only_an_attribute_of_a_transcript_in_gff3_is_an_abundance(imported, more):
    rows = [("protein_match", 1, 9, "ID=m;cov=95%25"), ("match", 1, 9, "ID=A;TPM=7")]
    rows += [("mRNA", 1, 9, "ID=A" + more), ("exon", 1, 9, "Parent=A")]
    assert imported(gff3(*rows)).weights == {"A": 1}


@pytest.mark.parametrize("value", ["-0.000005", "inf", "lots"])
def test_an_invalid_abundance_is_named_by_its_line(imported, value):
    text = gtf("A", (1, 9), more=' TPM "2";') + gtf("B", (1, 9), more=f' TPM "{value}";')
    with pytest.raises(InputError, match="line 2: "):
        imported(text)
    found = imported(text, skip_invalid=True)
    assert found.weights == {"A": 2} and found.says("line 2")
    assert list(found.skipped.values()) == [1]


def test_features_below_sequences_are_read(imported, tiny_blocks):
    parts = [
        gff3(("exon", 1, 9, f"Parent={x}")) + "##FASTA\n>1 a\tb\n" + "ACGT\n" * 90 for x in "AB"
    ]
    assert list(imported("".join(parts)).weights) == ["A", "B"]


@pytest.mark.parametrize(
    "text",
    [
        gtf("A", (1, 9), more=' gene_name "TP53";'),
        gtf("A", (1, 9), more=' gbkey "gene"; gene "TP53";'),
        gtf("", (1, 9), feature="gene", more=' gene_name "TP53";') + gtf("A", (1, 9)),
        gff3(("mRNA", 1, 9, "ID=A;geneID=G;gene_name=TP53"), ("exon", 1, 9, "Parent=A")),
        gff3(
            ("exon", 1, 9, "Parent=A"),
            ("mRNA", 1, 9, "ID=A;Parent=gene:G;Name=TP53-201"),
            ("gene", 1, 9, "ID=gene:G;Name=TP53"),
        ),
    ],
)
def test_the_truth_table_keeps_gene_ids_and_names(imported, text):
    assert imported(text).rows("truth", "transcript", "gene_id", "gene_name") == [
        ("A", "G", "TP53")
    ]


def test_an_annotation_is_read_without_its_format_being_named(write):
    found = read_annotation(TextFile(write(gtf("A", (21, 30), (1, 10))), Report()))
    assert found.transcripts.select("transcript", "gene_id", "strand").rows() == [("A", "G", "+")]
    assert found.exons.rows() == [(0, 0, 10), (0, 20, 30)]
    with pytest.raises(InputError, match="expected an annotation"):
        read_annotation(TextFile(write("A\t1\n"), Report()))
