"""Runs in a real S3 server give what they give on disk."""

import gzip
import json
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pysam
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.api.running import run_task
from flowbatch.engine.progress import Progress
from flowbatch.errors import FlowbatchError, InputError, UsageError
from flowbatch.tables import folder, stores
from flowbatch.tables.stores import Url, remove_tree
from tests.assemble.cohort import assert_same, simulate_cohort
from tests.engine.processes import PATIENCE, n_parts, python, toy_command, wait_until
from tests.engine.test_cluster import cluster  # noqa: F401
from tests.engine.toy import Toy, assert_both_errors_once, assert_same_tables, chains, shuffled

EDGES = chains(200)
SMALL = {"batch_rows": 2000, "quiet": True}


def put(file, url):
    url.write_bytes(file.read_bytes())
    return url


def put_edges(url, rows=EDGES):
    with tempfile.TemporaryFile() as stream:
        rows.write_parquet(stream, row_group_size=150)
        stream.seek(0)
        url.write_bytes(stream.read())
    return url


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.parts[len(folder.parts) :]: file.read_bytes() for file in files}


def listening():
    progress, heard = Progress(), []
    progress.notice = heard.append
    return progress, heard


@pytest.fixture(scope="module")
def reads(server, tmp_path_factory):
    """Two indexed files with a genome and a guide, and their results on disk."""
    home = tmp_path_factory.mktemp("reads")
    cohort = simulate_cohort(home)
    made = home / "made"
    fb.simulate(home / "all.gtf", made, alignments=8000, samples=2, write_genome=True)
    cohort.bams, cohort.genome = sorted(made.glob("*.bam")), home / "genome.fa"
    cohort.genome.write_bytes(gzip.decompress((made / "genome.fa.gz").read_bytes()))
    for bam in cohort.bams:
        pysam.index(str(bam))
    options = {"genome": cohort.genome, "quiet": True}
    cohort.assembly = fb.assemble(cohort.bams, home / "assembly", guide=cohort.guide, **options)
    cohort.counts = fb.quantify(cohort.bams, transcripts=cohort.assembly, **options)
    return cohort


def put_reads(reads, bucket):
    """The indexes go first, as the smaller files of an upload do."""
    for file in [*(reads.folder / "made").glob("*.bai"), *reads.bams, reads.genome, reads.guide]:
        put(file, bucket / file.name)
    return f"{bucket}/*.bam", {"genome": f"{bucket}/genome.fa", **SMALL}


def test_the_commands_for_graphs(bucket, cli, tmp_path):
    for place in (tmp_path, bucket):
        for words in (
            ("simulate", "--genes", 40, "-o", place / "made"),
            ("export", place / "made", "-o", place / "genes.graph.gz"),
            ("import", place / "genes.graph.gz", "-o", place / "imported"),
            ("safe", place / "imported", "-o", place / "safe"),
            ("decompose", place / "made", "--time-limit", 0, "-o", place / "out"),
            ("check", place / "made", place / "out"),
            ("export", place / "out", "-o", place / "files/paths.gtf"),
            ("sql", place / "safe", "FROM paths ORDER BY ALL", "-o", place / "files/safe.tsv"),
            ("sql", place / "out", "SELECT sum(flow) FROM edges", "-o", place / "files/flow.csv"),
        ):
            ran = cli(*words)
            assert ran.status == 0, (words, ran.err)
    assert len(contents(bucket / "files")) == 3
    assert contents(bucket / "files") == contents(tmp_path / "files")
    assert contents(bucket / "out").keys() == contents(tmp_path / "out").keys()
    recorded = json.loads(text := (bucket / "out/run.json").read_text())["input"]
    assert (recorded["path"], recorded["relative_path"]) == (f"{bucket}/made", "../made")
    assert "made-up" not in text
    assert "exists" in cli("export", bucket / "out", "-o", bucket / "files/paths.gtf").err
    assert "did not write" in cli("safe", bucket / "made", "-o", bucket / "files").err
    assert cli("safe", bucket / "made", "-o", bucket / "out", "--overwrite").status == 0
    assert cli("check", bucket / "made", bucket / "out").status == 0


def test_hive_folders_globs_and_a_list_of_genes(bucket, server):
    for name in "AB":
        put_edges(bucket / f"in [1]/edges/sample={name}/0.parquet")
    server.call_s3("put_object", Bucket=bucket.key, Key="in [1]/edges/", Body=b"")
    (bucket / "ids.txt").write_bytes(b"g00003\ng00150\n")
    rows = pl.concat(EDGES.with_columns(sample=pl.lit(name)) for name in "AB")
    assert_same_tables(run_task(Toy(), f"{bucket}/in [1]/"), run_task(Toy(), rows))
    found = run_task(Toy(), f"{bucket}/in*/edges/*/*.parquet", genes=f"{bucket}/ids.txt")
    assert found.genes["gene"].to_list() == ["g00003", "g00150"] * 2


def test_a_killed_run_resumes(bucket, tmp_path):
    source, output = put_edges(bucket / "edges.parquet"), bucket / "out"
    task = Toy(gate=str(tmp_path / "gate"))
    with toy_command(task, source, "-o", output, "--batch-rows", 100) as process:
        wait_until(lambda: len(list((output / ".flowbatch/receipts").iterdir())) >= 3)
        process.kill()
    with pytest.raises(InputError, match="incomplete"):
        fb.open_result(output)
    first = min((output / ".flowbatch/receipts").iterdir()).stem
    (output / f"paths/part-{int(first):05}.parquet").unlink()
    n_done = len(list((output / ".flowbatch/receipts").iterdir())) - 1
    (tmp_path / "gate").touch()
    progress, heard = listening()
    assert_same_tables(run_task(task, source, output, progress=progress), run_task(task, EDGES))
    assert heard == [f"Resuming: {n_done} of {n_parts(output)} partitions are done."]
    assert not (output / ".flowbatch").exists()


def test_one_run_at_a_time(bucket, tmp_path):
    task, output = Toy(gate=str(tmp_path / "gate")), bucket / "out"
    with ThreadPoolExecutor() as pool:
        try:
            first = pool.submit(run_task, task, EDGES, output, batch_rows=100)
            wait_until(lambda: n_parts(output))
            with pytest.raises(UsageError, match="another run is writing"):
                run_task(Toy(factor=2), EDGES, output, overwrite=True)
            assert not first.done()
            remove_tree(output / ".flowbatch")  # As a run does that has taken the first for dead.
        finally:
            (tmp_path / "gate").touch()
        with pytest.raises(FlowbatchError, match="taken over"):
            first.result(PATIENCE)
    assert not json.loads((output / "run.json").read_text())["complete"]


def test_lost_and_damaged_parts(bucket, cli):
    with pytest.warns(RuntimeWarning):
        run_task(Toy(broken="g00007"), EDGES, output := bucket / "out", batch_rows=100)
    assert_both_errors_once((output / "internal-errors.log").read_text())
    part = output / "paths/part-00001.parquet"
    content = bytearray(part.read_bytes())
    content[20] ^= 1
    part.write_bytes(content)
    ran = cli("sql", output, "SELECT sum(weight) FROM paths")
    assert ran.status == 2 and str(part) in ran.err and "checksum" in ran.err
    part.unlink()
    with pytest.raises(InputError, match=r"paths has \d+ of its \d+ parts"):
        fb.open_result(output)


def test_a_missing_bucket_and_a_wrong_key(bucket, server, cli, monkeypatch, tmp_path):
    source = put_edges(bucket / "edges.parquet")
    ran = cli("safe", source, "-o", "s3://absent/out")
    assert ran.status == 2 and "the bucket absent does not exist" in ran.err
    assert not server.exists("absent")
    ran = cli("safe", "s3://absent/in", "-o", tmp_path / "out")
    assert ran.status == 2 and "s3://absent/in does not exist" in ran.err
    for name in ("AWS_SECRET_ACCESS_KEY", "AWS_ACCESS_KEY_ID"):
        monkeypatch.setenv(name, "made-up-and-wrong")
        server.clear_instance_cache()
        for words in (("check", source), ("simulate", "--genes", 1, "-o", bucket / "out")):
            ran = cli(*words)
            assert ran.status == 2 and "no access to s3://" in ran.err and "made-up" not in ran.err
    server.clear_instance_cache()


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hidden@bucket/a.gtf",
        "s3://key:hidden/hidden@bucket/a.txt",
        "s3://bucket/a.gtf?X-Amz-Signature=hidden",
        "https://user:hidden@127.0.0.1/a.bam?sig=hidden",
    ],
)
def test_an_address_with_a_secret_is_refused_and_not_shown(bucket, cli, url, tmp_path, monkeypatch):
    source = put_edges(bucket / "edges.parquet")
    monkeypatch.chdir(tmp_path)
    for words in (
        ("assemble", url, "-o", "out"),
        ("safe", source, "-o", url),
        ("safe", source, "--genes", url, "-o", "out"),
        ("export", source, "-o", url),
        ("sql", source, "FROM edges", "-o", url),
    ):
        ran = cli(*words)
        assert ran.status == 2 and "hidden" not in ran.err + ran.out, ran.err
    assert not list(tmp_path.iterdir())


def test_reads(bucket, reads, cli, tmp_path):
    bams, options = put_reads(reads, bucket)
    assembly = fb.assemble(bams, bucket / "assembly", guide=bucket / "guide.gtf", **options)
    assert_same(assembly, reads.assembly)
    assert not any("index" in text for text in assembly.run["notes"]["notices"])
    counts = fb.quantify(bams, bucket / "counts", transcripts=bucket / "assembly", **options)
    assert_frame_equal(counts.read("abundances"), reads.counts.read("abundances"))
    assert fb.check(bucket / "assembly").ok and fb.check(bucket / "counts").ok
    one = bucket / reads.bams[0].name
    traced = fb.assemble(one, bucket / "traced", assignments=True, quiet=True)
    assert traced.read("assignments").height and fb.check(bucket / "traced").ok
    for place in (bucket, bucket, tmp_path):
        fb.export(counts, place / "salmon", format="salmon", overwrite=True)
    assert contents(bucket / "salmon") == contents(tmp_path / "salmon")
    ran = cli("report", f"{bucket}/coun*", "-o", bucket / "report.html")
    assert ran.status == 0 and f"-> {bucket}/report.html" in ran.err
    assert "<svg" in (bucket / "report.html").read_text()
    assert not [file for file in bucket.rglob("*") if ".flowbatch" in file.parts]


def test_a_region_is_read_by_ranges(bucket, reads, monkeypatch):
    """Small buffers stand in for a large file."""
    put_reads(reads, bucket)
    bam, fetched, read = bucket / reads.bams[0].name, [], stores._Ranges.read
    monkeypatch.setattr(stores, "_BUFFER", 1 << 10)
    monkeypatch.setattr("flowbatch.reads.sources.bam.CHUNK", 1 << 12)
    monkeypatch.setattr("flowbatch.reads.sources.inputs._HEAD", 1 << 12)
    monkeypatch.setattr(
        stores._Ranges, "read", lambda *given: fetched.append(read(*given)) or fetched[-1]
    )
    options = {"region": "chr1:100000-105000", "min_confidence": 0, "workers": 1, "quiet": True}
    found = fb.assemble(bam, **options)
    assert found.paths.height and found.paths.equals(fb.assemble(reads.bams[0], **options).paths)
    assert 0 < sum(map(len, set(fetched))) < 0.7 * bam.stat().st_size


@pytest.mark.parametrize("last", ["regions/edges-2-", "dataset/nodes/"], ids=str)
def test_an_assembly_goes_on_after_the_store_was_lost(bucket, reads, monkeypatch, last):
    """From one upload on no request arrives, so nothing is tidied up, as after a kill."""
    bams, options = put_reads(reads, bucket)
    options["guide"], ask, lost = reads.guide, Url.ask, []

    def failing(url, method, *arguments, **named):
        if lost or (method == "put_file" and last in url.key):
            lost.append(url)
            raise FlowbatchError("no network")
        return ask(url, method, *arguments, **named)

    with monkeypatch.context() as patch, pytest.raises(FlowbatchError, match="no network"):
        patch.setattr(Url, "ask", failing)
        fb.assemble(bams, bucket / "out", workers=1, **options)
    for place in ("out", "out/dataset"):
        with pytest.raises(InputError):
            fb.check(bucket / place)
    monkeypatch.setattr(folder, "BEAT_SECONDS", 0.1)
    progress, heard = listening()
    assert_same(fb.assemble(bams, bucket / "out", progress=progress, **options), reads.assembly)
    assert "regions" not in last or any(text.startswith("Resuming: 2 of") for text in heard)


def test_workers_that_share_no_disk(bucket, reads, cluster, tmp_path, monkeypatch):  # noqa: F811
    """Under /proc/self/cwd each process has files of its own."""
    if not os.path.isdir(own := "/proc/self/cwd"):
        pytest.skip("this needs /proc")
    (tmp_path / "client/only-here").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "client")
    monkeypatch.setattr(tempfile, "tempdir", own := f"{own}/only-here")
    assert not any(cluster.client.run(os.path.exists, own).values())
    run = {"scheduler": cluster.client}
    EDGES.write_parquet(f"{own}/edges.parquet")
    spilled = put_edges(bucket / "shuffled.parquet", shuffled(EDGES))
    for n, source in enumerate([put_edges(bucket / "in.parquet"), spilled, f"{own}/edges.parquet"]):
        result = run_task(Toy(), source, bucket / f"out{n}", batch_rows=100, **run)
        assert_same_tables(result, run_task(Toy(), EDGES))
    bams, options = put_reads(reads, bucket)
    assembly = fb.assemble(bams, bucket / "assembly", guide=reads.guide, **options, **run)
    assert_same(assembly, reads.assembly)
    counts = fb.quantify(bams, bucket / "counts", transcripts=assembly, **options, **run)
    assert_frame_equal(counts.read("abundances"), reads.counts.read("abundances"))
    put(reads.genome, tmp_path / "client/only-here/genome.fa")
    with pytest.raises(UsageError, match=r"worker cannot see \S+genome\.fa"):
        fb.import_files(bams, bucket / "graphs", genome=f"{own}/genome.fa", **run)


def test_a_local_run_loads_no_driver(tmp_path):
    EDGES.write_parquet(source := tmp_path / "edges.parquet")
    code = (
        "import sys; from flowbatch.api.running import run_task; from tests.engine.toy import Toy;"
        "run_task(Toy(), *sys.argv[1:]); print({'fsspec', 's3fs'} & set(sys.modules))"
    )
    with python("-c", code, source, tmp_path / "out", stdout=subprocess.PIPE) as process:
        assert process.communicate()[0] == "set()\n"
