"""The runs behind `flowbatch demo`."""

from contextlib import nullcontext
from pathlib import Path

from flowbatch.api.assembly.command import assemble, build_kernels_ahead
from flowbatch.api.evaluation import evaluate
from flowbatch.api.simulation import simulate
from flowbatch.engine.progress import Progress
from flowbatch.kernels.listeners import on_compile
from flowbatch.study.evaluation import Evaluation
from flowbatch.tables.folder import hold_folder, temporary_folder
from flowbatch.tables.result import Result
from flowbatch.tables.stores import located

_INPUT = "dataset"


def assemble_demo(
    genes: int, alignments: int, output: Path | None, overwrite: bool, progress: Progress
) -> tuple[Result, Evaluation]:
    """Simulate alignments, assemble and score them. A folder gets `reads` and `assembly`."""
    build_kernels_ahead()
    progress.stage("Simulating")
    with nullcontext(located(output)) if output else temporary_folder() as folder:
        with on_compile(progress.compiling, progress.compiling_ended):
            reads = simulate(
                output=folder / "reads", genes=genes, alignments=alignments, overwrite=overwrite
            )
        result = assemble(
            [*(folder / "reads").glob("*.bam")],
            output and output / "assembly",
            overwrite=overwrite,
            progress=progress,
        )
        progress.stage("Scoring")
        return result, evaluate(result, reads)


def decompose_demo(genes: int, output: Path, overwrite: bool, progress: Progress) -> Result:
    """Simulate exact flows and decompose them, without HiGHS. The input goes to `dataset`."""
    from flowbatch.api.decomposition import decompose

    progress.stage("Simulating")
    dataset = simulate(genes=genes)
    result = decompose(dataset, output, time_limit=0, overwrite=overwrite, progress=progress)
    # Only now, because a task wants a folder of its own to begin with.
    place = simulate(output=output / _INPUT, genes=genes, overwrite=overwrite).path
    result.run["input"] |= {"path": str(place), "relative_path": _INPUT}
    with hold_folder(output) as folder:
        folder.record(result.run)
    return result
