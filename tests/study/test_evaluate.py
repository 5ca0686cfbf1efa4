import random
from statistics import mean

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.formats.report import Report
from flowbatch.formats.text import TextFile
from flowbatch.study.contigs import read_coding, score_contigs
from flowbatch.tables.batch import GENE_INDEX
from flowbatch.tables.dataset import Dataset
from flowbatch.tables.manifest import new_manifest
from flowbatch.tables.result import Result


def paths_of(genes):
    rows = [
        (gene, 0, number, weight, nodes, None)
        for gene, paths in genes.items()
        for number, (weight, nodes) in enumerate(paths)
    ]
    schema = {"gene": pl.String, "solution": pl.Int64, "path": pl.Int64, "weight": pl.Float64}
    schema |= {"nodes": pl.List(pl.Int64), "excess": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def result_of(genes, task="decompose", **options):
    unknown = ("status", "n_edges", "n_paths", "lower_bound", "method", "proof", "error", "message")
    listed = pl.DataFrame({"gene": list(genes)}).with_columns(n_nodes=4, **dict.fromkeys(unknown))
    return Result(Dataset({"genes": listed, "paths": paths_of(genes)}), new_manifest(task, options))


TRUE = [(5, [0, 1, 3]), (2, [0, 2, 3])]


def test_recovery_tells_right_paths_from_right_weights():
    found = {
        "exact": TRUE[::-1],
        "reweighed": [(4, [0, 1, 3]), (3, [0, 2, 3])],
        "split": [(5, [0, 1, 3]), (1, [0, 2]), (1, [0, 3])],
        "unanswered": [],
    }
    truth = {**dict.fromkeys(found, TRUE), "absent": TRUE}
    scores = fb.evaluate(result_of({**found, "novel": TRUE}), {"truth": paths_of(truth)})
    assert scores.genes.drop("n_nodes").rows() == [
        ("exact", 2, 2, 2, True, True),
        ("reweighed", 2, 2, 2, True, False),
        ("split", 2, 3, 1, False, False),
        ("unanswered", 2, 0, 0, False, False),
    ]
    assert dict(
        scores.summary.filter(group="2 true paths").select("metric", "value").rows()
    ) == pytest.approx(
        {
            "exact_weights": 1 / 4,
            "exact_paths": 2 / 4,
            "no_more_paths": 2 / 4,
            "precision": 5 / 7,
            "recall": 5 / 8,
        }
    )
    assert scores.counts == {"scored": 4, "without_truth": 1, "without_result": 1}
    split = scores.transcripts.filter(gene="split")
    assert split.select("found", "found_weight").rows() == [(True, 5), (False, None)]


def test_equal_transcripts_count_once_and_unexpressed_ones_not_at_all():
    truth = paths_of({"g": [(2, [0, 1]), (3, [0, 1]), (0, [0, 2])]})
    scores = fb.evaluate(result_of({"g": [(5, [0, 1])]}), {"truth": truth})
    assert scores.value("exact_weights") == scores.value("recall") == 1
    assert scores.transcripts.height == 2


@pytest.mark.parametrize(
    ("true", "found", "same"), [(0.3, 0.1 + 0.2, True), (0.3, 0.31, False), (1e9, 1e9 + 1, False)]
)
def test_weights_may_differ_by_rounding_alone(true, found, same):
    truth = {"truth": paths_of({"g": [(true, [0, 1])]})}
    assert fb.evaluate(result_of({"g": [(found, [0, 1])]}), truth).value("exact_weights") == same


def test_a_cover_has_no_weights_to_score():
    cover = result_of({"g": [(None, nodes) for _, nodes in TRUE]}, "cover")
    scores = fb.evaluate(cover, {"truth": paths_of({"g": TRUE})})
    assert scores.genes.select("exact_paths", "exact_weights").rows() == [(True, None)]


def runs(path):
    return [path[i:j] for i in range(len(path)) for j in range(i + 1, len(path) + 1)]


def stretches(transcript, contigs):
    found = []
    for contig in contigs:
        common = [run for run in runs(transcript) if run in runs(contig)]
        found += [run for run in common if sum(run in runs(other) for other in common) == 1]
    return found


@pytest.mark.parametrize("seed", range(12))
def test_contig_scores_equal_their_definitions(seed):
    rng = random.Random(seed)
    size = {node: rng.randint(1, 9) for node in range(7)}
    transcripts, contigs, unitigs = (
        [sorted(rng.sample(range(7), rng.randint(1, most))) for _ in range(4)] for most in (7, 5, 2)
    )
    first, last = 10 * rng.randint(0, 2) + 1, 10 * rng.randint(4, 6) + 2

    def frame(paths):
        rows = paths_of({"g": [(1, nodes) for nodes in paths]})
        return rows.with_columns(pl.lit(0).alias(GENE_INDEX), transcript=pl.lit("t"))

    nodes = pl.DataFrame({GENE_INDEX: 0, "node": list(size), "chrom": "1"}).with_columns(
        start=10 * pl.col("node"), end=10 * pl.col("node") + pl.Series(list(size.values()))
    )
    coding = pl.DataFrame({"transcript": "t", "chrom": "1", "start": first, "end": last})
    scores = score_contigs(frame(contigs), frame(transcripts), nodes, frame(unitigs), coding)

    def bases(path):
        return sum(size[node] for node in path)

    def coded(path):
        return sum(first <= 10 * node + base < last for node in path for base in range(size[node]))

    for unit, length in (("nodes", len), ("bases", bases)):
        rows = scores["transcript_scores"].iter_rows(named=True)
        for transcript, row in zip(transcripts, rows, strict=True):
            inside, whole = stretches(transcript, contigs), length(transcript)
            over = [[length(run) for run in inside if node in run] or [0] for node in transcript]
            e_size = sum(length([n]) * mean(at) for n, at in zip(transcript, over, strict=True))
            assert row[f"e_size_{unit}"] == pytest.approx(e_size / whole**2)
            assert row[f"max_coverage_{unit}"] == max(map(max, over)) / whole
            most = max(map(coded, inside), default=0)
            share = most / coded(transcript) if coded(transcript) else None
            assert row["coding_coverage_bases"] == share
        correct = [contig for contig in contigs if any(contig in runs(t) for t in transcripts)]
        precision = sum(map(length, correct)) / sum(map(length, contigs))
        assert scores["gene_scores"][f"precision_{unit}"].item() == precision
        assert scores["unitig_scores"][f"longest_{unit}"].to_list() == [
            max((length(contig) for contig in contigs if unitig in runs(contig)), default=None)
            for unitig in unitigs
        ]


@pytest.mark.parametrize(
    "text",
    [
        "chr1\t0\t90\tt1\t0\t+\t10\t60\t0\t1\t90\t0\nchr1\t0\t90\tt2\t0\t+\t0\t0\t0\t1\t90\t0\n",
        'chr1\tx\texon\t1\t90\t.\t+\t.\tgene_id "g"; transcript_id "t1";\n'
        'chr1\tx\tCDS\t11\t20\t.\t+\t0\tgene_id "g"; transcript_id "t1";\n'
        'chr1\tx\tCDS\t51\t60\t.\t+\t0\tgene_id "g"; transcript_id "t1";\n',
        "##gff-version 3\nchr1\tx\tCDS\t11\t60\t.\t+\t0\tID=c;Parent=transcript:t1\n",
    ],
)
def test_coding_sequences_are_read_from_each_format(tmp_path, text):
    (tmp_path / "coding").write_text(text)
    assert read_coding(TextFile(tmp_path / "coding", Report())).rows() == [("t1", "chr1", 10, 60)]


def test_what_cannot_be_scored_is_refused():
    truth = {"truth": paths_of({"g": TRUE})}
    with pytest.raises(fb.InputError, match="named like 'G1', and those of the truth like 'g'"):
        fb.evaluate(result_of({"G1": TRUE}), truth)
    with pytest.raises(fb.UsageError, match="expand"):
        fb.evaluate(result_of({"g": TRUE}, "safe", form="concise"), truth)
    with pytest.raises(fb.UsageError, match="`coding` is for"):
        fb.evaluate(result_of({"g": TRUE}), truth, coding="cds.bed")


def test_the_truth_must_have_the_nodes_of_the_input():
    ours, other = fb.simulate(genes=5, samples=2), fb.simulate(genes=5, seed=1)
    result = fb.decompose(ours, method="greedy-width")
    assert fb.evaluate(result, fb.simulate(genes=5)).counts["scored"] == 10
    with pytest.raises(fb.InputError, match="must come from one annotation"):
        fb.evaluate(result, other)


def test_the_commands_write_tables_and_a_summary(tmp_path, cli):
    data, safe, scores = (tmp_path / name for name in ("data", "safe", "scores"))
    assert cli("simulate", "--genes", 40, "--samples", 2, "-o", data).status == 0
    assert cli("safe", data, "-o", safe).status == 0
    ran = cli("evaluate", safe, "--truth", data, "-o", scores)
    assert (ran.status, ran.out) == (0, "")
    assert "80 genes" in ran.err
    assert "max_coverage" in ran.err
    genes = pl.read_parquet(scores / "gene_scores")
    assert genes.columns[:2] == ["sample", "gene"]
    assert genes["precision_bases"].to_list() == [1.0] * 80
    unitigs = pl.read_parquet(scores / "unitig_scores")
    assert (unitigs["longest_bases"] >= unitigs["length_bases"]).all(ignore_nulls=False)
    assert pl.read_parquet(scores / "summary").equals(fb.evaluate(safe, data).summary)


def test_the_fruit_fly_scores_are_those_of_the_paper(data, tmp_path):
    fly = tmp_path / "fly"
    fb.import_files(data / "fly_exons.bed.gz", fly, min_nodes=3, min_transcripts=2)
    scores = fb.evaluate(fb.safe_paths(fly, model="cover"), fly, coding=data / "fly_cds.bed.gz")
    assert scores.value("precision", "bases") > 0.99
    for metric, figures in {
        "max_coverage": [0.90, 0.80, 0.70],
        "e_size": [0.83, 0.70, 0.58],
        "coding_coverage": [0.94, 0.90, 0.80],
    }.items():
        ours = scores.summary.filter(metric=metric, unit="bases")["value"][1:]
        assert ours.to_list() == pytest.approx(figures, abs=0.02)
