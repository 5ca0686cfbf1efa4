"""Opening `IN`, which is a dataset or any file that `import` reads."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flowbatch.engine.progress import Progress
from flowbatch.tables.dataset import Dataset, Source, open_dataset
from flowbatch.tables.folder import temporary_folder, writing
from flowbatch.tables.selection import Columns, GeneList, parse_columns
from flowbatch.tables.sources import absolute, foreign_files, is_path


@contextmanager
def open_input(
    source: Source,
    column: Columns | None = None,
    genes: GeneList | None = None,
    *,
    skip_invalid: bool = False,
    scratch: Path | None = None,
    progress: Progress | None = None,
) -> Iterator[Dataset]:
    """Open a dataset. Text files are imported into `scratch`, or a folder that goes on leaving."""
    files, genes = foreign_files(source), _listed(genes)
    if not files:
        yield open_dataset(source, column, genes, scratch=scratch)
        return
    from flowbatch.formats.importing import import_into
    from flowbatch.formats.options import ImportOptions

    if progress:
        progress.stage("Importing")
    options = ImportOptions(columns=parse_columns(column), skip_invalid=skip_invalid)
    with ExitStack() as stack:
        folder = (scratch or stack.enter_context(temporary_folder())) / "imported"
        with writing(folder.parent):
            folder.mkdir()
            report = import_into(files, folder, options)
        dataset = open_dataset(folder, genes=genes)
        dataset.path = absolute(source) if is_path(source) else None
        dataset.notices = report.notices
        dataset.shown_as = str(files[0]) if len(files) == 1 else f"{files[0]} to {files[-1]}"
        yield dataset


def _listed(genes: GeneList | None) -> GeneList | None:
    """The ids in the file or pipe that `genes` names, or else `genes` itself."""
    if isinstance(genes, os.PathLike) or (
        isinstance(genes, str) and os.path.exists(genes) and not os.path.isdir(genes)
    ):
        from flowbatch.formats.gene_list import read_gene_list

        return read_gene_list(Path(genes))
    return genes
