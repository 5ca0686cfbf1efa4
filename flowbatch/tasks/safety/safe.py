"""The `safe` task: the maximal paths that all solutions of a model have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from threading import Event
from typing import ClassVar, Literal

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.tables.batch import Batch, Task, Work
from flowbatch.tasks.genes import read_genes
from flowbatch.tasks.options import check_choice, check_number, flag
from flowbatch.tasks.safety import scope
from flowbatch.tasks.safety.covers import cover_safe_tables, parse_allowance
from flowbatch.tasks.safety.flow import Form, flow_safe_tables, read_flows

Model = Literal["flow", "cover", "minimum"]

_MODELS_OF = {
    "min_weight": ("flow",),
    "form": ("flow",),
    "max_paths": ("cover",),
    "time_limit": ("minimum",),
    "effort": ("cover", "minimum"),
}


@dataclass(frozen=True)
class Safe(Task):
    """See `flowbatch.safe_paths` for the options."""

    name = "safe"
    side_tables: ClassVar[tuple[str, ...]] = ("constraints",)

    model: Model = "flow"
    min_weight: float = 0.0
    form: Form = "raw"
    max_paths: str = "k+1"
    time_limit: float = 10.0
    effort: float = 1.0
    ignore_constraints: bool = False

    def __post_init__(self) -> None:
        check_choice("model", self.model or "", Model)
        check_choice("form", self.form or "", Form)
        for name in ("min_weight", "time_limit", "effort"):
            value = getattr(self, name)
            check_number(name, "None" if value is None else value, 0)
        parse_allowance(self.max_paths)
        for option in fields(self):
            models = _MODELS_OF.get(option.name, (self.model,))
            if self.model not in models and getattr(self, option.name) != option.default:
                raise UsageError(
                    f"{flag(option.name)} goes with --model {' or '.join(models)}, "
                    f"not with --model {self.model}."
                )

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if self.model != "cover":
            scope.require_exact_flow(schemas)
        if not self.ignore_constraints:
            scope.refuse_constraints(schemas, self.name)

    def run(self, batch: Batch, stop: Event) -> Work:
        if self.model == "cover":
            genes, allowance = read_genes(batch, "topology"), parse_allowance(self.max_paths)
            tables = cover_safe_tables(genes, allowance, self.effort)
        elif self.model == "flow":
            tables = flow_safe_tables(read_flows(batch), self.min_weight, self.form)
        else:
            # Imported late, as it loads the kernels of `decompose`.
            from flowbatch.tasks.safety.minimum import minimum_safe_work

            return minimum_safe_work(read_flows(batch), self.effort, self.time_limit, stop)
        return Work(lambda: tables)
