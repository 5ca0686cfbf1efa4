import pytest

import flowbatch as fb

GRAPH = "# g\n6\n0 2 7\n1 2 2\n2 3 9\n3 4 7\n3 5 2\n"


@pytest.fixture
def graph(tmp_path):
    (tmp_path / "in.graph").write_text(GRAPH)
    return tmp_path / "in.graph"


@pytest.mark.parametrize(
    ("words", "paths"),
    [
        (["safe"], [[0, 2, 3, 4], [1, 2, 3], [2, 3, 5]]),
        (["safe", "--min-weight", 6], [[0, 2, 3], [2, 3, 4]]),
        (["safe", "--model", "minimum"], [[0, 2, 3, 4], [1, 2, 3, 5]]),
        (["safe", "--model", "cover"], [[0, 2, 3], [1, 2, 3], [2, 3, 4], [2, 3, 5]]),
        (["safe", "--model", "cover", "--max-paths", 1], []),
        (["cover", "--of", "edges"], [[0, 2, 3, 4], [1, 2, 3, 5]]),
        (["unitigs"], []),
    ],
)
def test_each_command_writes_a_result_that_passes_check(cli, graph, tmp_path, words, paths):
    ran = cli(words[0], graph, "-o", tmp_path / "out", *words[1:])
    assert (ran.status, ran.out) == (0, "")
    assert sorted(fb.open_result(tmp_path / "out").paths["nodes"].to_list()) == paths
    assert cli("check", graph, tmp_path / "out").status == 0


@pytest.mark.parametrize("form", ["concise", "optimal"])
def test_expand(cli, graph, tmp_path, form):
    assert cli("safe", graph, "-o", tmp_path / "compact", "--form", form).status == 0
    assert cli("expand", tmp_path / "compact", "-o", tmp_path / "raw").status == 0
    assert fb.open_result(tmp_path / "raw").paths.equals(fb.safe_paths(graph).paths)
    assert cli("check", graph, tmp_path / "raw").status == 0
    assert cli("expand", tmp_path / "raw", "-o", tmp_path / "again").status == 2


def test_an_unbalanced_gene_is_invalid_only_for_the_flow(cli, graph, tmp_path):
    graph.write_text(GRAPH + "# h\n3\n0 1 5\n1 2 4\n")
    ran = cli("safe", graph, "-o", tmp_path / "flow")
    assert ran.status == 3
    assert "node 1 takes in 5 and gives out 4" in ran.err
    assert "flowbatch correct" in ran.err
    assert cli("safe", graph, "-o", tmp_path / "cover", "--model", "cover").status == 0


def test_a_flag_of_another_model_is_a_wrong_call(cli, graph, tmp_path):
    ran = cli("safe", graph, "-o", tmp_path / "out", "--max-paths", "inf")
    assert ran.status == 2
    assert "--max-paths goes with --model cover" in ran.err
    assert not (tmp_path / "out").exists()
