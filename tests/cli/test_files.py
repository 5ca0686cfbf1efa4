import polars as pl

GTF = "".join(
    f'1\tx\texon\t{start}\t{end}\t.\t+\t.\tgene_id "[G]"; transcript_id "{name}";\n'
    for name, start, end in [("A", 1, 10), ("A", 21, 30), ("B", 1, 30)]
)


def test_from_annotation_to_transcripts(cli, tmp_path):
    (tmp_path / "genes.gtf").write_text(GTF)
    (tmp_path / "quant.tsv").write_text("A\t3\nB\t5\nC\t1\n")
    dataset, out = tmp_path / "dataset", tmp_path / "out"
    ran = cli(
        "import", tmp_path / "genes.gtf", "--abundance", tmp_path / "quant.tsv", "-o", dataset
    )
    assert (ran.status, ran.out) == (0, "")
    assert "1 gene, 5 edges, 3 nodes, 2 transcripts" in ran.err
    assert "not in the annotation: 1 (first: 'C')" in ran.err
    assert cli("decompose", dataset, "-o", out, "--method", "greedy-width").status == 0
    ran = cli("export", out, "-o", "-", "--format", "bed", "--quiet")
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.splitlines() == [
        "1\t0\t30\t[G].0\t1000\t+\t0\t0\t0,0,0\t1\t30\t0",
        "1\t0\t30\t[G].1\t600\t+\t0\t0\t0,0,0\t2\t10,10\t0,20",
    ]


def test_a_failed_import_keeps_the_dataset_that_was_there(cli, tmp_path):
    graph, dataset = tmp_path / "a.graph", tmp_path / "dataset"
    graph.write_text("#g\n2\n0 1 5\n")
    assert cli("import", graph, "-o", dataset).status == 0
    assert "--overwrite" in cli("import", graph, "-o", dataset).err
    graph.write_text("#g\n2\n0 1 six\n")
    ran = cli("import", graph, "-o", dataset, "--overwrite")
    assert ran.status == 2
    assert ran.err.startswith(f"flowbatch: {graph}, line 3: ") and ran.err.count("\n") == 1
    assert pl.read_parquet(dataset / "edges").rows() == [("g", 0, 1, 5)]


def test_a_missing_file_or_a_folder_is_a_wrong_call(cli, tmp_path):
    for source, cause in [(tmp_path / "absent", "does not exist"), (tmp_path, "is a folder")]:
        ran = cli("import", source, "-o", tmp_path / "dataset")
        assert ran.status == 2 and cause in ran.err
    assert not (tmp_path / "dataset").exists()
