"""`python -m bench.model.real DATA WORK`: fit all weights that come from real reads.

It writes those of the package, and for the benchmarks one file without each species.
"""

import argparse
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pysam

from bench.model import calibration, introns
from bench.real import HELD_OUT, SETS
from flowbatch.reads import fitted

_DEEP = {"mouse": "mouse", "arabidopsis": "arabidopsis", "human": "airway"}
"""Each species' set of short reads with a genome."""
_HEAD = "# Written by `python -m bench.model.real`, from reads of {}.\n"
_HEAD += "# flowbatch/assembly/confidence/card.toml describes it.\n"


def fit(data: Path, work: Path, species: list[str]) -> str:
    """The text of a file of weights. Each step runs with the weights of the steps before it."""
    sets = {name: own for name, own in SETS.items() if own.species in species}
    folders = {name: data / "reads" / own.folder for name, own in sets.items()}
    deep = [_files(data, work, name) for name in _DEEP.values() if name in sets]
    tables: dict[str, Any] = {"usual": fitted.fitted("usual")}  # Libraries' counts do not need it.

    def publish() -> str:
        text = _HEAD.format(", ".join(species)) + "".join(map(_table, tables, tables.values()))
        (file := work / f"{'-'.join(species)}-{len(tables)}.toml").write_text(text)
        os.environ[fitted.VARIABLE] = str(file)
        return text

    libraries = [introns.possible_in(bam, genome, work)[0][1] for bam, genome, _ in deep]
    tables["usual"] = {"per_mille": introns.usual_sites(libraries)}
    publish()
    cases = [case for files in deep for case in introns.cases_of(*files, work)]
    tables["introns"] = introns.fit_introns(cases)
    publish()
    chains = {
        name: list(calibration.cases_of(work / f"{name}.bam", folders[name], own.has_genome, work))
        for name, own in sets.items()
        if not name.startswith("airway-")
    }
    tables["confidence"] = calibration.fit_confidence(chains)
    return publish()


def _files(data: Path, work: Path, name: str) -> tuple[Path, Path, Path]:
    folder = data / "reads" / SETS[name].folder
    return work / f"{name}.bam", folder / "genome.fa.gz", folder / "annot.gtf.gz"


def _table(name: str, values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return "".join(["[\n", *(f"  {row},\n" for row in value), "]"]) if np.ndim(value) else value

    return f"\n[{name}]\n" + "".join(f"{key} = {text(value)}\n" for key, value in values.items())


def main() -> None:
    """Fit, and save."""
    parser = argparse.ArgumentParser(prog="python -m bench.model.real", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("work", type=Path, help="a folder for merged and thinned reads")
    given = parser.parse_args()
    for folder in (given.work, HELD_OUT):
        folder.mkdir(parents=True, exist_ok=True)
    for name, own in SETS.items():
        bams = sorted((given.data / "reads" / own.folder).glob(own.pattern))
        pysam.merge("-f", *map(str, [given.work / f"{name}.bam", *bams]))
    for left_out in (*_DEEP, None):
        text = fit(given.data, given.work, [name for name in _DEEP if name != left_out])
        (HELD_OUT / f"{left_out}.toml" if left_out else fitted.FILE).write_text(text)
        if left_out:
            cases = introns.cases_of(*_files(given.data, given.work, _DEEP[left_out]), given.work)
            right = introns.are_right(cases, fitted.fitted("introns"))
            print(f"{left_out}: {right.sum():,} of {len(right):,} inferred introns are right")


if __name__ == "__main__":
    main()
