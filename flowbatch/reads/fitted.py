"""The weights in `fitted.toml`, which `python -m bench.model.real` fits on real reads."""

import os
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from flowbatch.errors import InputError

FILE = Path(__file__).with_name("fitted.toml")
VARIABLE = "FLOWBATCH_FITTED"
"""It names another such file. The benchmarks use one that was fitted without the tested species."""


def fitted(table: str) -> dict[str, Any]:
    """One table of the file."""
    file = os.environ.get(VARIABLE) or str(FILE)
    if table not in (tables := _read(file)):
        raise InputError(f"{file} has no table [{table}]. Unset {VARIABLE}, or fit it again.")
    return tables[table]


@cache
def _read(file: str) -> dict[str, dict[str, Any]]:
    try:
        return tomllib.loads(Path(file).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read as weights: {error}. Unset {VARIABLE}.") from None
