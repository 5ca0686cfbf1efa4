"""Pins the installed release: writes VERSION.json and VERSION.tar.xz beside this file.

Run it once, as `python tests/release/record.py`, with that release installed and not this checkout.
The archive holds the release's own bytes, except that run.json says /data for the working folder.
"""

import json
import shlex
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import interface

import flowbatch as fb
from flowbatch.api.running import RunOptions
from flowbatch.cli.process import run
from flowbatch.engine.progress import Progress

HERE = Path(__file__).resolve().parent

TRANSCRIPTS = {
    ("chr1", "+", "G1", "T1"): [(101, 200), (301, 400), (501, 600), (701, 800), (901, 990)],
    ("chr1", "+", "G1", "T2"): [(101, 200), (501, 600), (901, 990)],
    ("chr1", "+", "G1", "T3"): [(101, 250), (501, 600), (701, 800), (901, 990)],
    ("chr2", "-", "G2", "T4"): [(1001, 1100), (1301, 1400), (1601, 1700)],
    ("chr2", "-", "G2", "T5"): [(1001, 1100), (1601, 1700)],
    ("chr2", "+", "G3", "T6"): [(51, 500)],
}
TEXTS = {
    "liver.sf": "Name\tTPM\nT1\t9\nT2\t47.5\nT3\t20.25\nT4\t33\nT5\t4\nT6\t2\n",
    "brain.sf": "Name\tTPM\nT1\t30\nT2\t0\nT3\t7\nT4\t1\nT5\t18\nT6\t5\n",
    "two.graph": "# graph number = 0 name = A\n6\n0 1 7\n0 2 2\n1 2 7\n2 3 2\n2 4 7\n3 4 2\n4 5 9\n"
    "# graph number = 1 name = B\n3\n0 1 4\n1 2 4\n",
    "two.truth": "# graph number = 0 name = A\n7 0 1 2 4 5\n2 0 2 3 4 5\n"
    "# graph number = 1 name = B\n4 0 1 2\n",
    "two.subpaths": "# graph number = 0 name = A\n1\n1 1 2 3\n",
    "parallel.graph": "#P\n3\n0 1 3\n0 1 5\n1 2 5\n1 2 3\n",
    "edges.csv": "gene,from,to,coverage\ng,a,b,2.5\ng,a,c,1\ng,b,c,2.5\ncycle,a,b,1\ncycle,b,a,1\n",
    "ties.tsv": "gene\tsrc\tdst\tflow\nt\t1\t3\t4\nt\t2\t3\t4\nt\t3\t4\t4\nt\t3\t5\t4\n",
    "broken.graph": "#A\n3\n0 1 x y z\n",
}
DATASETS = {
    "gtf": "import text/genes.gtf --abundance text/liver.sf",
    "gff3": "import text/genes.gff3",
    "bed": "import text/genes.bed --abundance text/brain.sf",
    "tissues": "import text/genes.gtf --abundance text/liver.sf --abundance text/brain.sf",
    "graph": "import text/two.graph --truth text/two.truth --constraints text/two.subpaths",
    "parallel": "import text/parallel.graph --parallel-edges",
    "csv": "import text/edges.csv --column flow=coverage",
    "tsv": "import text/ties.tsv",
    "simulated": "simulate --genes 12 --seed 1",
    "cohort": "simulate --genes 4 --samples 2 --seed 2",
    "reads": "simulate --genes 6 --constraints 2 --seed 3",
    "noisy": "simulate text/genes.gtf --noise 0.05 --seed 4",
    "intervals": "simulate text/genes.gtf --intervals 0.1 --seed 5",
    "random": "simulate --kind random --genes 2 --nodes 12 --paths 3 --max-length 5",
}
RESULTS = {
    "plain": "decompose datasets/simulated",
    "parts": "decompose datasets/simulated --batch-rows 60",
    "catfish": "decompose datasets/random --method catfish",
    "greedy": "decompose datasets/gff3 --method greedy-width",
    "annotated": "decompose datasets/gtf",
    "chosen": "decompose datasets/gtf --genes G2",
    "from-text": "decompose text/genes.bed",
    "invalid": "decompose text/edges.csv --column flow=coverage --skip-invalid",
    "parallel": "decompose datasets/parallel",
    "optima": "decompose datasets/tsv --all-optima",
    "cohort": "decompose datasets/cohort",
    "tissues": "decompose datasets/tissues",
    "constraints": "decompose datasets/reads",
    "subpaths": "decompose datasets/graph",
    "intervals": "decompose datasets/intervals",
    "noise-correct": "decompose datasets/noisy --noise correct",
    "bounded": "decompose datasets/noisy --noise bounded --max-error 1000",
    "least-absolute": "decompose datasets/noisy --noise least-absolute",
    "least-squares": "decompose datasets/noisy --noise least-squares",
    "path-error": "decompose datasets/noisy --noise path-error",
    "corrected": "correct datasets/noisy",
    "of-corrected": "decompose results/corrected",
    "safe": "safe datasets/simulated",
    "safe-concise": "safe datasets/simulated --form concise",
    "safe-optimal": "safe datasets/simulated --form optimal",
    "safe-cover": "safe datasets/gtf --model cover",
    "safe-minimum": "safe datasets/gtf --model minimum",
    "expanded": "expand results/safe-optimal",
    "unitigs": "unitigs datasets/simulated",
    "cover": "cover datasets/gtf",
    "cover-edges": "cover datasets/cohort --of edges",
}
SCORED = {"plain": "simulated", "safe": "simulated", "cohort": "cohort"}
CALLS = [
    "--version",
    "check datasets/gtf results/annotated",
    "check datasets/csv",
    "check datasets/bed results/annotated",
    "decompose datasets/csv -o new/invalid",
    "decompose datasets/csv -o new/skipped --skip-invalid",
    "decompose datasets/gtf -o new/method --method none",
    "decompose datasets/gtf -o new/genes --genes none",
    "decompose nowhere -o new/nowhere",
    "decompose datasets/gtf -o results/annotated",
    "decompose datasets/bed -o results/annotated",
    "import text/broken.graph -o new/broken",
    "export results/safe-concise -o new/compact.gtf",
    "export results/plain -o text/liver.sf --format tsv --overwrite",
    "sql results/plain 'SELECT nothing'",
    "plot results/plain --gene none -o new/none.svg",
    "none",
]


def write_texts():
    texts = dict.fromkeys(["genes.gtf", "genes.gff3", "genes.bed"], "") | TEXTS
    for (chrom, strand, gene, name), exons in TRANSCRIPTS.items():
        first, last = exons[0][0], exons[-1][1]
        row = f"{chrom}\tmade\t{{}}\t{{}}\t{{}}\t.\t{strand}\t.\t{{}}\n".format
        texts["genes.gff3"] += row("mRNA", first, last, f"ID={name};Parent={gene}")
        for exon in exons:
            texts["genes.gtf"] += row("exon", *exon, f'gene_id "{gene}"; transcript_id "{name}";')
            texts["genes.gff3"] += row("exon", *exon, f"Parent={name}")
        sizes = ",".join(str(end - start + 1) for start, end in exons)
        starts = ",".join(str(start - first) for start, _ in exons)
        bed = [chrom, first - 1, last, name, 0, strand, last, last, 0, len(exons), sizes, starts]
        texts["genes.bed"] += "\t".join(map(str, bed)) + "\n"
    Path("text").mkdir()
    for name, text in texts.items():
        Path("text", name).write_text(text)


def call(line):
    return run(shlex.split(line))


class Interrupter(Progress):
    def advance(self, n_rows, n_genes):
        raise KeyboardInterrupt


def write_folders():
    for folder, lines in (("datasets", DATASETS), ("results", RESULTS)):
        for name, line in lines.items():
            assert call(f"{line} -o {folder}/{name}") == 0, line
    for name, truth in SCORED.items():
        assert call(f"evaluate results/{name} --truth datasets/{truth} -o scores/{name}") == 0
    with suppress(KeyboardInterrupt):
        options = {"batch_rows": 60, "workers": 1, "progress": Interrupter()}
        fb.decompose("datasets/simulated", "unfinished", **options)


def write_readings():
    """What the release itself read from each folder. A file is missing where it refused."""
    for folder in [*Path("datasets").iterdir(), *Path("results").iterdir()]:
        for suffix in ("bed", "gtf", "gff3", "paths", "graph"):
            call(f"export {folder} -o read/{folder}.{suffix} -q")
    scores = {}
    for name in RESULTS:
        with suppress(fb.FlowbatchError):
            result = fb.open_result(f"results/{name}")
            truth = "datasets/noisy" if name == "of-corrected" else result.input_source()
            rows = fb.evaluate(result, truth).summary.rows()
            scores[name] = {
                "truth": str(Path(truth).resolve().relative_to(Path.cwd())),
                "rows": rows,
            }
    Path("read/scores.json").write_text(json.dumps(scores))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_texts()
        write_folders()
        write_readings()
        for manifest in Path().rglob("run.json"):
            manifest.write_text(manifest.read_text().replace(str(Path.cwd()), "/data"))
        with tarfile.open(HERE / f"{fb.__version__}.tar.xz", "w:xz") as archive:
            for entry in sorted(Path().iterdir()):
                archive.add(entry, filter=anonymous)
        pinned = {
            "datasets": DATASETS,
            "results": RESULTS,
            "scores": SCORED,
            "statuses": {line: call(line) for line in CALLS},
            "commands": interface.commands(),
            "functions": interface.functions(),
            "run_keywords": list(RunOptions.__annotations__),
            "progress": interface.members(Progress),
            "classes": interface.classes(),
            "errors": interface.errors(),
        }
    (HERE / f"{fb.__version__}.json").write_text(spelled(pinned) + "\n")


def spelled(value, depth=0):
    """JSON with a line for each flag or parameter."""
    line = json.dumps(value)
    if len(line) <= 130 or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {spelled(item, depth + 1)}" for key, item in value.items()]
    else:
        items = [spelled(item, depth + 1) for item in value]
    indent = "\n" + " " * (depth + 1)
    return f"{line[0]}{indent}{f',{indent}'.join(items)}{indent[:-1]}{line[-1]}"


if __name__ == "__main__":
    main()
