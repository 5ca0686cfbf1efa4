import polars as pl
import pyarrow.parquet as pq

import flowbatch as fb
from docs import tables
from flowbatch.route.problem import Status
from flowbatch.tables.schema import arrow_schema, definitions, polars_schema, statuses


def test_the_reference_page_is_current():
    assert tables.PAGE.read_text(encoding="utf-8") == tables.page(), "run python -m docs.tables"


def test_tasks_use_the_declared_statuses():
    assert statuses() == [status.name.lower() for status in Status]


def test_written_tables_have_the_declared_schemas(tmp_path):
    edges = pl.DataFrame({"gene": ["a"], "src": ["s"], "dst": ["t"], "flow": [2], "edge": [7]})
    result = fb.decompose(edges, tmp_path / "out", method="greedy-width")
    optional = ["objective", "objective_bound", "edges"]
    for name in ("genes", "paths"):
        declared = arrow_schema(polars_schema(name, optional=optional, node=pl.String))
        assert pq.read_schema(tmp_path / "out" / name / "part-00000.parquet").equals(declared)
    assert list(result.run) == list(definitions()["run"].columns)
