"""The one way in for all files: reads come here, and all others go on to `formats`."""

import os
from dataclasses import asdict
from functools import partial
from pathlib import Path

from flowbatch.formats.importing import import_into
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report
from flowbatch.reads.inputs import Form, look_at
from flowbatch.reads.options import ReadOptions


def import_any(
    files: list[Path],
    folder: str | os.PathLike[str],
    options: ImportOptions,
    read_options: ReadOptions,
    *,
    overwrite: bool = False,
) -> Report:
    """Write the files as a dataset. Only reads load the kernels."""
    inputs = look_at(files) if all(path.is_file() or str(path) == "-" for path in files) else []
    if not any(source.form in (Form.BAM, Form.SAM, Form.CRAM) for source in inputs):
        return import_into(files, folder, options, overwrite=overwrite)
    from flowbatch.reads.importing import ReadImport

    job, recorded = partial(ReadImport, inputs, read_options), asdict(read_options)
    return import_into(files, folder, options, overwrite=overwrite, job=job, recorded=recorded)
