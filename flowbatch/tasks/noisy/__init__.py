"""`decompose` for flows that are not exact: intervals, and measured flows under `--noise`."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from threading import Event

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.tables.batch import Batch, Tables, Work
from flowbatch.tasks import constrained
from flowbatch.tasks.decompose import Decompose
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.noisy.correction import correct_flows, require_measured
from flowbatch.tasks.noisy.models import NoisyBatch


def accept(options: DecomposeOptions, schemas: Mapping[str, pl.Schema]) -> None:
    """Refuse the options that the noise model cannot honour."""
    model = f"--noise {options.noise}" if options.noise else "flow_min and flow_max"
    if options.noise:
        require_measured(schemas, model)
    if options.noise == "correct":
        return
    if options.method not in ("exact", "ilp"):
        raise UsageError(
            f"--method {options.method} needs one balanced flow and cannot honour {model}. "
            "Use --method exact, with --time-limit 0 for a quick answer."
        )
    if options.all_optima:
        raise UsageError(
            f"--all-optima cannot honour {model}, under which the weights themselves can vary. "
            "It works on a balanced flow, and with --noise correct."
        )


def run(options: DecomposeOptions, batch: Batch, stop: Event) -> Work:
    """Do a batch's quick pass."""
    if options.noise == "correct":
        return _correct_and_decompose(options, batch, stop)
    return NoisyBatch(options, batch, stop).work()


def _correct_and_decompose(options: DecomposeOptions, batch: Batch, stop: Event) -> Work:
    """Decompose the corrected flow as any other, and report the change as the error."""
    correction = correct_flows(batch, options.effort, stop, whole=options.weights == "integer")
    task = replace(Decompose(**asdict(options)), noise=None)
    if options.weights or correction.whole.all():
        work = task.run(correction.batch, stop)
    else:
        work = constrained.run(task, correction.batch, stop, correction.whole)

    def finish() -> Tables:
        tables, own = work.finish(), correction.genes
        genes, paths = tables["genes"], tables["paths"]
        answered = genes["error"].is_not_null()
        genes = genes.with_columns(
            pl.when(answered).then(own[name]).alias(name)
            for name in ("error", "objective", "objective_bound")
        )
        remark = pl.when(answered).then(own["message"])
        genes = genes.with_columns(message=pl.coalesce("message", remark))
        corrected = own["error"].is_not_null()
        if not corrected.all():
            genes = genes.select(genes[name].zip_with(corrected, own[name]) for name in own.columns)
            paths = paths.join(
                batch.keys.filter(corrected), batch.keys.columns, "semi", maintain_order="left"
            )
        # What is certain in the corrected flow need not be so in another that is as near.
        return {"genes": genes, "paths": paths.with_columns(excess=pl.lit(None, pl.Float64))}

    return Work(finish, work.jobs)
