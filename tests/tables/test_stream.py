"""However rows are ordered and stored, each gene must come once, with all its rows."""

import random
import tempfile
from collections import Counter
from itertools import groupby

import polars as pl
import pyarrow.parquet as pq
import pytest

from flowbatch import InputError
from flowbatch.tables import sorting
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.grouping.plan import Planner, align
from flowbatch.tables.grouping.ranges import Crew
from flowbatch.tables.stream import map_tables
from tests.engine.toy import chains, constraints_of, shuffled


def tables_of(edges, constraints):
    dataset = open_dataset({"edges": edges, "constraints": constraints})
    return {name: dataset.table(name) for name in dataset.names}


def cohort(rows):
    return pl.concat(rows.select(pl.lit(sample).alias("sample"), pl.all()) for sample in "AB")


def disturbed(rows, rng):
    """As it is, reversed, with one row moved to the end, or shuffled."""
    moved = rng.randrange(max(len(rows), 1))
    late = pl.concat([rows[:moved], rows[moved + 1 :], rows[moved : moved + 1]])
    return rng.choice([rows, rows, rows.reverse(), late, shuffled(rows, rng.randrange(99))])


@pytest.mark.parametrize("seed", range(40))
def test_each_gene_comes_once_with_all_its_rows(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "FAN_IN", 4)
    monkeypatch.setattr("flowbatch.tables.grouping.ranges.BUCKET_RECORDS", 16)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    rng = random.Random(seed)
    edges = chains(rng.choice([0, 1, 30, 60]), seed)
    edges = cohort(edges) if rng.random() < 0.5 else edges
    constraints = disturbed(constraints_of(edges).filter(pl.col("gene") != "g00004"), rng)
    edges = disturbed(edges.filter(pl.col("gene") != rng.choice(["g00007", "none"])), rng)
    key, outer = [name for name in ("sample", "gene") if name in edges], rng.random() < 0.5
    parts = tmp_path / "parts"
    parts.mkdir()
    cuts = [0, *sorted(rng.choices(range(len(edges) + 1), k=3)), len(edges)]
    for index in range(4):
        edges[cuts[index] : cuts[index + 1]].write_parquet(parts / f"{index}.parquet")

    options = {"outer": outer, "batch_rows": rng.choice([13, 40, 999]), "workers": 1 + seed % 2}
    batches = list(map_tables(dict, tables_of(parts, constraints), **options))

    seen = Counter(
        gene
        for batch in batches
        for gene in {gene for rows in batch.values() for gene in rows.select(key).iter_rows()}
    )
    assert set(seen.values()) <= {1}
    kept = constraints if outer else constraints.join(edges, key, "semi")
    for name, expected in {"edges": edges, "constraints": kept}.items():
        rows = [row for batch in batches for row in batch[name].rows()]
        assert sorted(rows) == sorted(expected.rows())
    assert max(len(batch["edges"]) for batch in batches) <= 5 * options["batch_rows"]
    assert list(tmp_path.iterdir()) == [parts]


@pytest.mark.parametrize(
    ("order_edges", "order_constraints", "spilled"),
    [(None, None, False), (shuffled, None, True), (None, shuffled, True)],
)
def test_only_scattered_rows_are_spilled(order_edges, order_constraints, spilled, tmp_path):
    edges = chains(200)
    orders = [order or pl.DataFrame.clone for order in (order_edges, order_constraints)]
    tables = tables_of(orders[0](edges), orders[1](constraints_of(edges)))
    main, side = align(tables.pop("edges"), tables)
    plan = Planner(tmp_path, batch_rows=50).plan(main, side)
    assert plan.spilled == spilled == any(tmp_path.iterdir())
    assert plan.digest == Planner(tmp_path / "..", 3, 50).plan(main, side).digest


@pytest.mark.parametrize("seed", range(30))
def test_a_gene_in_two_places_is_found_wherever_they_lie(seed, tmp_path, monkeypatch):
    """Runs are as long as row groups and spans, so that they begin, end and go on at the seams."""
    monkeypatch.setattr("flowbatch.tables.grouping.ranges.BUCKET_RECORDS", 4)
    rng = random.Random(seed)
    genes = [f"g{gene}" for gene in range(12)]
    genes.insert(rng.randrange(13), rng.choice(genes))
    column = [gene for gene in genes for _ in range(rng.choice([2, 4, 4, 8]))]
    edges = pl.DataFrame({"gene": column, "src": range(len(column)), "dst": 99, "flow": 1})
    pq.write_table(edges.to_arrow(), tmp_path / "edges.parquet", 4)
    table = open_dataset(tmp_path / "edges.parquet").table("edges")
    plan = Planner(tmp_path, batch_rows=4).plan(table, {})
    assert plan.spilled == (len(list(groupby(genes))) > 12)
    batches = [partition.load() for partition in plan.partitions]
    assert sum(map(len, batches)) == 12
    assert pl.concat(batch.keyed_rows() for batch in batches).sort("src").equals(edges)


def test_workers_with_other_hashes_are_not_believed(tmp_path, monkeypatch):
    def elsewhere(function, items):
        with monkeypatch.context() as patch:
            patch.setattr("flowbatch.tables.grouping.ranges.hash_probe", lambda: 0)
            return iter([*map(function, items)])

    table = tables_of(chains(60), None)["edges"]
    assert not Planner(tmp_path, batch_rows=9, crew=Crew(map, tmp_path)).plan(table, {}).spilled
    assert Planner(tmp_path, batch_rows=9, crew=Crew(elsewhere, tmp_path)).plan(table, {}).spilled


def test_genes_keep_their_order():
    edges = chains(100).reverse()
    for batch_rows in (20, 999):
        tables = tables_of(edges, constraints_of(edges))
        batches = map_tables(lambda batch: batch["edges"], tables, batch_rows=batch_rows)
        assert pl.concat(batches).equals(edges)


@pytest.mark.parametrize("batch_rows", [20, 999])
def test_a_side_table_without_samples_serves_every_sample(batch_rows):
    edges = chains(40)
    tables = tables_of(shuffled(cohort(edges)), constraints_of(edges))
    rows = pl.concat(map_tables(lambda batch: batch["constraints"], tables, batch_rows=batch_rows))
    assert sorted(rows.rows()) == sorted(cohort(constraints_of(edges)).rows())


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_a_sample_from_a_folders_name_matches_one_from_a_column(order, tmp_path):
    edges = chains(60)
    for sample in "AB":
        (tmp_path / f"sample={sample}").mkdir()
        order(edges).write_parquet(tmp_path / f"sample={sample}/0.parquet")
    constraints = cohort(constraints_of(edges))
    batches = list(map_tables(dict, tables_of(tmp_path, constraints), outer=False, batch_rows=20))
    assert sum(len(batch["constraints"]) for batch in batches) == len(constraints)
    assert sum(batch["edges"].n_unique(["sample", "gene"]) for batch in batches) == 120


def test_a_gene_too_large_to_hold_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr("flowbatch.tables.grouping.plan.MAX_ROWS", 100)
    tables = tables_of(chains(40).with_columns(gene=pl.lit("all")), None)
    with pytest.raises(InputError, match="the limit is 100"):
        next(map_tables(len, tables, batch_rows=9))


def test_keys_of_different_types_match():
    edges = chains(40).with_columns(pl.col("gene").str.slice(1).cast(pl.Int32))
    tables = tables_of(edges, constraints_of(edges).cast({"gene": pl.String}))
    sizes = map_tables(lambda batch: len(batch["constraints"]), tables, outer=False, batch_rows=9)
    assert sum(sizes) == len(constraints_of(edges))


@pytest.mark.parametrize("batch_rows", [9, 999])
def test_a_row_without_a_gene_is_refused(batch_rows):
    edges = chains(40)
    edges[77, "gene"] = None
    with pytest.raises(InputError, match="gene is null"):
        list(map_tables(len, tables_of(edges, None), batch_rows=batch_rows))


def test_samples_in_a_side_table_alone_are_refused():
    with pytest.raises(InputError, match="same key"):
        list(map_tables(len, tables_of(chains(3), cohort(constraints_of(chains(3))))))


@pytest.mark.parametrize("batch_rows", [1, 2, 3])
def test_batches_may_be_smaller_than_any_gene(batch_rows, tmp_path):
    edges = chains(9)
    with pq.ParquetWriter(tmp_path / "edges.parquet", edges.to_arrow().schema) as writer:
        for rows in (edges[:0], edges[:7], edges[:0], edges[7:]):
            writer.write_table(rows.to_arrow())
    tables = tables_of(tmp_path / "edges.parquet", constraints_of(edges))
    batches = list(map_tables(lambda batch: batch["edges"], tables, batch_rows=batch_rows))
    assert pl.concat(batches).equals(edges)
    assert sum(rows["gene"].n_unique() for rows in batches) == 9
