"""Generated annotations: every transcript and abundance is used or counted, and gffread agrees."""

import random
import shutil
import subprocess
from collections import Counter

import pytest

from flowbatch.formats import annotations
from tests.formats.samples import row

FAULTS = {
    "bare": "without exon rows",
    "overlap": "with overlapping exons",
    "strands": "with exons on both strands",
    "broken": "with a broken line",
}
FORMS = ["exons", "no row", "exons and cds", "cds and utr", "twice"]


def transcript(draw, number, form, is_gff3):
    """The lines of a transcript in some form, and its exons."""
    cuts = sorted(draw.sample(range(1, 60), 2 * draw.randint(2, 4)))
    cuts = [10_000 * (number // 3) + 100 * cut for cut in cuts]
    exons = list(zip(cuts[::2], cuts[1::2], strict=True))
    name, gene, strand = f"t{number}", f"g{number // 3}", "+-"[number // 3 % 2]
    (start, end), *others = exons
    if form in ("rna", "gene"):
        exons = exons[:1]
    cds = [("CDS", start + 10, end), *(("CDS", *exon) for exon in others)]
    plain = [("exon", *exon) for exon in exons]
    pieces = {
        "exons and cds": plain + cds,
        "cds and utr": [("five_prime_UTR", start, start + 9), *cds],
        "twice": plain * 2,
        "bare": [],
        "rna": [],
        "gene": [("CDS", start, end)],
        "overlap": [*plain, ("exon", start + 1, end)],
        "broken": [*plain, ("exon", end, start)],
    }.get(form, plain)
    both = f'gene_id "{gene}"; transcript_id "{name}";'
    own, child = (f"ID={name};geneID={gene}", f"Parent={name}") if is_gff3 else (both, both)
    lines = [row(a, b, child, strand, feature=kind) for kind, a, b in pieces]
    if form == "strands":
        lines[0] = row(start, end, child, "+-"[strand == "+"])
    if form != "no row":
        kind = {"rna": "tRNA", "gene": "gene"}.get(form, "mRNA" if is_gff3 else "transcript")
        lines.insert(0, row(start, exons[-1][1], own, strand, feature=kind))
    return lines, exons


def annotation(draw, forms, is_gff3):
    """The lines of a file, the exons of its sound transcripts, and the others by their reasons."""
    lines, sound, faulty = [], {}, Counter()
    for number in range(60):
        form = draw.choice(forms + ["rna", "gene"] * is_gff3)
        own, exons = transcript(draw, number, form, is_gff3)
        lines += own
        if form in FAULTS:
            faulty[f"transcripts {FAULTS[form]}"] += 1
        else:
            sound[f"t{number}"] = exons
    return lines, sound, faulty


@pytest.mark.parametrize("seed", range(8))
def test_each_transcript_and_abundance_is_used_or_counted(imported, write, monkeypatch, seed):
    monkeypatch.setattr("flowbatch.formats.gff_rows._BLOCK_SIZE", 4000)
    draw = random.Random(seed)
    lines, sound, expected = annotation(draw, [*FORMS, *FORMS, *FAULTS], is_gff3=seed % 2)
    text = "".join(draw.sample(lines, len(lines)) if seed % 4 > 1 else lines)
    assert imported(text, skip_invalid=True).exons == sound

    cells = {f"t{n}": draw.choice(["1", "2", "7.5", "0", "", "-1"]) for n in range(5, 70)}
    rows = [*cells.items(), *draw.sample(list(cells.items()), 3)]
    quant = write("id\tTPM\n" + "".join(f"{name}\t{cell}\n" for name, cell in rows), "quant")
    found = imported(text, abundance=quant, skip_invalid=True)
    stated = Counter(cells.get(name) for name in sound)
    expected += {
        "transcripts without an abundance": stated[None] + stated[""] + stated["-1"],
        "transcripts with an abundance of 0": stated["0"],
        "lines where the start is after the end": expected["transcripts with a broken line"],
        "abundances that are listed twice": 3,
        "abundances whose transcript is not in the annotation": len(cells.keys() - sound.keys()),
        "abundances that are blank or NA": stated[""],
        "abundances with a value that is negative, infinite or no number": stated["-1"],
    }
    assert found.skipped == expected
    used = {name: float(cells[name]) for name in sound if cells.get(name) in ("1", "2", "7.5")}
    assert found.weights == used

    for each in (found, imported(text, abundance=quant, skip_invalid=True, min_transcripts=2)):
        skipped = [n for reason, n in each.skipped.items() if reason.startswith("transcripts")]
        assert each.report.counts["transcripts"] + sum(skipped) == 60


def test_a_transcript_that_is_lost_without_a_reason_stops_the_import(imported, monkeypatch):
    ranked = annotations.ranked
    monkeypatch.setattr(annotations, "ranked", lambda paths, gene: ranked(paths[1:], gene))
    lines, _, _ = annotation(random.Random(0), FORMS, is_gff3=False)
    with pytest.raises(AssertionError, match=r"internal error: 60 transcripts .* 59 were used"):
        imported("".join(lines))


@pytest.mark.skipif(not shutil.which("gffread"), reason="needs gffread")
@pytest.mark.parametrize("seed", range(6))
def test_gffread_reads_the_same_transcripts(imported, write, tmp_path, seed):
    lines, _, _ = annotation(random.Random(seed), FORMS, is_gff3=seed % 2)
    path, bed = write("".join(lines), "genes.gff3" if seed % 2 else "genes.gtf"), tmp_path / "bed"
    subprocess.run(["gffread", path, "--bed", "-o", bed], check=True, timeout=60)
    theirs = {}
    for fields in map(str.split, bed.read_text().splitlines()):
        sizes, offsets = (map(int, cell.strip(",").split(",")) for cell in fields[10:12])
        starts = [int(fields[1]) + offset for offset in offsets]
        theirs[fields[3]] = [(a + 1, a + size) for a, size in zip(starts, sizes, strict=True)]
    assert len(theirs) == 60
    assert imported(path).exons == theirs
