"""The run behind `flowbatch demo`."""

from pathlib import Path

from flowbatch.api.decomposition import decompose
from flowbatch.api.simulation import simulate
from flowbatch.engine.progress import Progress
from flowbatch.tables.dataset import Dataset
from flowbatch.tables.folder import hold_folder
from flowbatch.tables.result import Result, open_result

_INPUT = "dataset"


def run_demo(
    genes: int, output: Path | None, overwrite: bool, progress: Progress
) -> tuple[Dataset, Result]:
    """Simulate and decompose, without HiGHS. An output folder gets the input too, in `dataset`."""
    progress.stage("Simulating")
    dataset = simulate(genes=genes)
    result = decompose(dataset, output, time_limit=0, overwrite=overwrite, progress=progress)
    if result.path is None:
        return dataset, result
    # Only now, because a task wants a folder of its own to begin with.
    simulate(output=result.path / _INPUT, genes=genes, overwrite=overwrite)
    place = {"path": str(result.path / _INPUT), "relative_path": _INPUT}
    with hold_folder(result.path) as folder:
        folder.record(result.run | {"input": result.run["input"] | place})
    return dataset, open_result(result.path)
