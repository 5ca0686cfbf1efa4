"""Small inputs, and results that have been changed after the run."""

import polars as pl

import flowbatch as fb
from flowbatch.tables.dataset import Dataset


def edge_table(rows, columns=("src", "dst", "flow"), gene="g"):
    frame = pl.DataFrame(rows, list(columns), orient="row", infer_schema_length=None)
    return frame.select(pl.lit(gene).alias("gene"), pl.all())


def changed(result, options=None, **changes):
    """The result with each named table put through a function, and `run.json` kept in step."""
    tables = {name: result.read(name) for name in result.tables.names}
    tables |= {name: change(tables[name]) for name, change in changes.items()}
    run = result.run | {
        "options": result.options | (options or {}),
        "tables": {name: rows.height for name, rows in tables.items()},
        "counts": dict(tables["genes"]["status"].value_counts().rows()),
    }
    return fb.Result(Dataset(tables), run)


def setting(where=None, **values):
    """A change that sets columns: in every row, or in the rows where `where` holds."""

    def change(rows):
        chosen = pl.int_range(pl.len()) >= 0 if where is None else where
        for name, value in values.items():
            new = value if isinstance(value, pl.Expr) else pl.lit(value)
            new = pl.when(chosen).then(new.cast(rows.schema[name])).otherwise(name)
            rows = rows.with_columns(new.alias(name))
        return rows

    return change


def listing(*paths):
    """A change that puts these (weight, nodes, excess) in place of the paths of gene g."""
    rows = [("g", 0, number, *path) for number, path in enumerate(paths)]
    columns = ["gene", "solution", "path", "weight", "nodes", "excess"]
    return lambda _: pl.DataFrame(rows, columns, orient="row")


def fault(source, result=None, **changes):
    """The one fault that `check` finds. The result must have had none before the changes."""
    if result is not None:
        assert fb.check(source, result).faults.rows() == []
        result = changed(result, **changes)
    report = fb.check(source, result)
    assert not report.ok
    return report.faults["fault"].item()
