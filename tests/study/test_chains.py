"""Scores by intron chains, against a plain definition and against gffcompare."""

import gzip
import random
import re
import shutil
import subprocess
from typing import NamedTuple

import polars as pl
import pytest

import flowbatch as fb


class Transcript(NamedTuple):
    exons: tuple
    strand: str = "+"
    chrom: str = "chr1"
    attributes: str = ""

    @property
    def span(self):
        return self.exons[0][0], self.exons[-1][1]

    @property
    def introns(self):
        return [(a[1], b[0]) for a, b in zip(self.exons, self.exons[1:], strict=False)]


def gtf(file, transcripts):
    lines = ["# transcripts"]
    for number, each in enumerate(transcripts):
        names = f'gene_id "g{number}"; transcript_id "t{number:03}"; {each.attributes}'
        for feature, (start, end) in [
            ("transcript", each.span),
            *(("exon", e) for e in each.exons),
        ]:
            fields = each.chrom, "x", feature, start + 1, end, ".", each.strand, ".", names
            lines.append("\t".join(map(str, fields)))
    file.write_text("\n".join(lines) + "\n")
    return file


def drawn(rng, count, strands):
    """Few sites and few ends, so that chains repeat, nest and nearly agree."""
    for _ in range(count):
        origin, chrom = rng.choice([1000, 5000]), rng.choice(["chr1", "chr2"])
        inner = sorted(rng.sample(range(300, 700, 100), rng.choice([0, 0, 2, 2, 4])))
        sites = [rng.randrange(0, 300, 50), *inner, rng.randrange(700, 1000, 50)]
        exons = [(origin + a, origin + b) for a, b in zip(sites[::2], sites[1::2], strict=True)]
        yield Transcript(tuple(exons), rng.choice(strands), chrom)


def matches(ours, theirs):
    if ours.chrom != theirs.chrom or ours.strand not in (".", theirs.strand):
        return False
    if ours.introns or theirs.introns:
        return ours.introns == theirs.introns
    (a, b), (c, d) = ours.span, theirs.span
    shared = 10 * (min(b, d) - max(a, c))
    return shared >= 8 * max(b - a, d - c) or (shared >= 8 * (d - c) and shared >= 7 * (b - a))


def counts_definition(predicted, true):
    kept = []
    for each in sorted(true, key=lambda each: each.span):
        if each.strand != "." and not any(
            matches(each, other) and each.span[1] <= other.span[1] for other in kept
        ):
            kept.append(each)
    oriented = [
        each._replace(strand=min((t.strand for t in kept if matches(each, t)), default=each.strand))
        for each in sorted(predicted, key=lambda each: each.span)
    ]
    counts = {}
    for unit, is_spliced in (("chains", True), ("one_exon", False)):
        ours, free = (
            [t for t in side if bool(t.introns) == is_spliced] for side in (oriented, kept)
        )
        n_true = len(free)
        for each in ours:
            if partner := next((other for other in free if matches(each, other)), None):
                free.remove(partner)
        counts[unit] = n_true - len(free), len(ours), n_true
    ours, theirs = (
        {(t.chrom, t.strand, intron) for t in side for intron in t.introns}
        for side in (oriented, kept)
    )
    return counts | {"introns": (len(ours & theirs), len(ours), len(theirs))}


def counts_of(scores, unit="chains", group="all"):
    return tuple(scores.value(name, unit, group) for name in ("matching", "predicted", "true"))


def pair_of_files(folder, seed):
    rng = random.Random(seed)
    predicted = list(drawn(rng, rng.randint(20, 90), "+-" if seed % 2 else "++--."))
    # Which true transcripts gffcompare drops as repeats depends on their order in the file.
    true = sorted(drawn(rng, rng.randint(20, 90), "+++---."), key=lambda each: each.span)
    return predicted, true, gtf(folder / "ours.gtf", predicted), gtf(folder / "true.gtf", true)


@pytest.mark.parametrize("seed", range(12))
def test_counts_meet_their_definition(tmp_path, seed):
    predicted, true, *files = pair_of_files(tmp_path, seed)
    scores, expected = fb.evaluate(*files), counts_definition(predicted, true)
    for unit in list(expected)[: 2 + seed % 2]:
        assert counts_of(scores, unit) == expected[unit]
    stranded = [each for each in true if each.strand != "."]
    for name, match in scores.predicted["transcript", "match"].rows():
        ours = predicted[int(name[1:])]
        assert (
            matches(ours, true[int(match[1:])])
            if match
            else not any(matches(ours, other) for other in stranded)
        )
    for name, match in scores.transcripts["transcript", "match"].rows():
        theirs = true[int(name[1:])]
        assert (
            matches(predicted[int(match[1:])], theirs)
            if match
            else not any(matches(other, theirs) for other in predicted if other.strand != ".")
        )


def test_the_order_of_lines_changes_nothing(tmp_path):
    files = pair_of_files(tmp_path, 0)[2:]
    before = fb.evaluate(*files)
    for file in files:
        file.write_text("".join(reversed(file.read_text().splitlines(keepends=True))))
    after = fb.evaluate(*files)
    for table in ("summary", "predicted", "transcripts"):
        assert getattr(before, table).equals(getattr(after, table))


def gffcompare(folder, ours, true):
    if not shutil.which("gffcompare"):
        pytest.skip("gffcompare is not installed")
    command = ["gffcompare", "-T", "-r", true, "-o", "peer", ours]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    text = (folder / "peer.stats").read_text()
    sizes = re.findall(r"mRNAs :\s+(\d+) in.*\((\d+) multi-exon", text)
    (ours_all, ours_spliced), (true_all, true_spliced) = (map(int, pair) for pair in sizes)
    chains, whole = map(int, re.findall(r"Matching (?:intron chains|transcripts):\s+(\d+)", text))
    return {
        "chains": (chains, ours_spliced, true_spliced),
        "one_exon": (whole - chains, ours_all - ours_spliced, true_all - true_spliced),
    }


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_counts_are_those_of_gffcompare(tmp_path, seed):
    files = pair_of_files(tmp_path, seed)[2:]
    expected, scores = gffcompare(tmp_path, *files), fb.evaluate(*files)
    assert {unit: counts_of(scores, unit) for unit in expected} == expected


@pytest.mark.parametrize(
    ("name", "flags"), [("airway_chr1/SRR1039508", []), ("sirv_ont/e0_sub20", ["-L"])]
)
def test_real_assemblies_score_as_in_gffcompare(data, tmp_path, name, flags):
    if not shutil.which("stringtie"):
        pytest.skip("stringtie is not installed")
    reads, ours, true = data / "reads" / f"{name}.bam", tmp_path / "a.gtf", tmp_path / "true.gtf"
    subprocess.run(["stringtie", *flags, reads, "-o", ours], check=True, capture_output=True)
    true.write_bytes(gzip.decompress((reads.parent / "annot.gtf.gz").read_bytes()))
    expected, scores = gffcompare(tmp_path, ours, true), fb.evaluate(ours, true)
    for unit, (matching, predicted, n_true) in expected.items():
        assert counts_of(scores, unit) == (matching, predicted, pytest.approx(n_true, abs=2))


def spliced(site, attributes="", **others):
    return Transcript(((100, site), (900, 1000)), attributes=attributes, **others)


def test_confidence_ranks_the_curve_and_is_calibrated(tmp_path):
    true = gtf(tmp_path / "t.gtf", [spliced(200 + n, f'TPM "{n + 1}";') for n in range(4)])
    stated = [(200, 0.9, 1), (201, 1, 30), (300, 0.8, 9), (202, 0.2, 20), (301, 0.1, 9)]
    ours = [spliced(site, f'confidence "{p}"; TPM "{tpm}";') for site, p, tpm in stated]
    scores = fb.evaluate(gtf(tmp_path / "a.gtf", ours), true)
    assert (scores.value("precision"), scores.value("recall")) == (0.6, 0.75)
    assert scores.value("spearman") == 0.5
    assert scores.curve["matching", "predicted"].rows() == [(1, 1), (2, 2), (2, 3), (3, 4), (3, 5)]
    assert scores.calibration["fifth", "confidence", "share_true", "count"].rows() == [
        (1, 0.1, 0, 1),
        (2, 0.2, 1, 1),
        (5, 0.9, pytest.approx(2 / 3), 3),
    ]


def test_spellings_of_chromosomes_are_matched_or_refused(tmp_path):
    true = gtf(tmp_path / "t.gtf", [spliced(200, chrom="chr6"), spliced(200, chrom="chrM")])
    bed = tmp_path / "a.bed"
    bed.write_text(
        "".join(
            f"{c}\t90\t990\t{c}\t0\t.\t90\t990\t0\t2\t110,90\t0,810\n" for c in ("6", "MT", "7")
        )
    )
    scores = fb.evaluate(bed, true)
    assert counts_of(scores) == counts_of(scores, "introns") == (2, 3, 2)
    assert "'6' to 'chr6'" in scores.notices[0]
    with pytest.raises(fb.InputError, match=r"'NC_6'.*'chr6'"):
        fb.evaluate(gtf(tmp_path / "b.gtf", [spliced(200, chrom="NC_6")]), true)


def test_an_empty_assembly_finds_nothing(tmp_path):
    true = gtf(tmp_path / "t.gtf", [spliced(200)])
    scores = fb.evaluate(gtf(tmp_path / "a.gtf", []), true, tmp_path / "scores")
    assert counts_of(scores) == (0, 0, 1)
    assert (scores.value("precision"), scores.value("recall")) == (None, 0)
    assert scores.predicted.is_empty()
    with pytest.raises(fb.InputError, match="the truth has no transcript"):
        fb.evaluate(true, tmp_path / "a.gtf")


def test_several_files_are_scored_apart_and_merged(tmp_path, cli):
    true = gtf(tmp_path / "t.gtf", [spliced(site) for site in (200, 210, 220)])
    first = gtf(tmp_path / "$a[b].gtf", [spliced(200), spliced(300)])
    second = gtf(tmp_path / "all.gtf", [spliced(200, strand="."), spliced(210), spliced(300)])
    scores = fb.evaluate([first, second], true)
    expected = {"$a[b]": (1, 2, 3), "all~2": (2, 3, 3), "all": (2, 3, 3)}
    assert {group: counts_of(scores, group=group) for group in expected} == expected
    out, picture = tmp_path / "scores", tmp_path / "curves.svg"
    ran = cli("evaluate", first, second, "--truth", true, "-o", out, "--plot", picture)
    assert ran.status == 0 and re.search(r"\$a\[b\] +1 +2 +3 +0.5", ran.err)
    assert "$a[b]: 1 of 2" in picture.read_text()
    assert len(fb.plot(out).axes[0].lines) == 3
    assert fb.sql(out, "SELECT count(match) FROM predicted_matches").item() == 3


def test_chains_are_chosen_where_the_graphs_are_not_those_of_the_truth(tmp_path):
    dataset = fb.simulate(genes=30, samples=2, output=tmp_path / "data")
    result = fb.decompose(dataset, method="greedy-width")
    by_nodes, by_chains = fb.evaluate(result, dataset), fb.evaluate(result, dataset, by="chains")
    assert (by_nodes.by, by_chains.by) == ("nodes", "chains")
    found = by_nodes.transcripts.filter("found")["sample", "transcript"]
    assert found.join(by_chains.transcripts, found.columns)["match"].count() == found.height > 50
    assert counts_of(by_chains, group="sample2")[1] == result.paths.filter(sample="sample2").height
    other = {
        name: dataset.scan(name).with_columns(gene=pl.col("gene") + "x").collect()
        for name in ("truth", "nodes")
    }
    assert fb.evaluate(result, other).summary.equals(by_chains.summary)
    with pytest.raises(fb.UsageError, match="only scores by intron chains"):
        fb.plot(by_nodes)
    with pytest.raises(fb.UsageError, match="parts of transcripts"):
        fb.evaluate(fb.unitigs(dataset), dataset, by="chains")
