"""What `flowbatch demo` shows after the run's summary."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from rich.console import Console
from rich.text import Text

from flowbatch.display.frames import as_table

if TYPE_CHECKING:
    from flowbatch.study.evaluation import Evaluation
    from flowbatch.tables.result import Result


def show_demo(result: "Result", evaluation: "Evaluation", output: Path | None) -> None:
    """One gene's paths, how true the answers are, and what to try next."""
    console = Console(stderr=True, highlight=False)
    small = result.genes.filter(pl.col("n_nodes") <= 12, pl.col("n_paths") <= 4)
    gene = small.sort("n_paths", "n_nodes", descending=True, maintain_order=True)["gene"][0]
    console.print(Text(f"\nThe transcripts found for {gene}:", "bold"))
    paths = result.paths.filter(gene=gene).select("path", "weight", "excess", "nodes")
    console.print(as_table(paths))
    console.print("`excess` is the weight that a path has in every decomposition.\n")
    console.print(Text("Against the simulated truth:", "bold"))
    console.print(f"  {evaluation.value('recall'):.1%} of the transcripts were found")
    console.print(f"  {evaluation.value('exact_weights'):.1%} of the genes are exactly right\n")
    console.print(Text("Try next:", "bold"))
    folder = shlex.quote(str(output or "demo"))
    commands = [
        *([] if output else [f"demo -o {folder}"]),
        f"check {folder}/dataset {folder}",
        f'sql {folder} "SELECT gene, weight, nodes FROM paths LIMIT 5"',
        f"plot {folder} --gene {gene} -o gene.svg",
        f"export {folder} -o transcripts.gtf",
    ]
    for command in commands:
        console.print(Text(f"  flowbatch {command}"), soft_wrap=True)
