"""The figure of docs/benchmarks.md: chains beside StringTie's, and speed beside each peer's."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.report import rounded
from bench.results import Results
from bench.shown import REAL, SHOWN, SIMULATED, SPEED

_OURS, _THEIRS, _LOSS = "#0072b2", "#b0b0b0", "#d55e00"
_SMALL_ASSEMBLIES = ("simulated-short", "simulated-nanopore", "airway-08")


def draw(results: Results, path: Path) -> None:
    """A panel for each of the two that has results."""
    panels = [_chains] if results.keys() & (SIMULATED | REAL) else []
    panels.append(_speed)
    figure = Figure(figsize=(9, 5 * len(panels)), layout="constrained")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(len(panels), 1, number)
        panel(axes, results)
        axes.invert_yaxis()
        axes.margins(x=0.2, y=0.01)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(labelsize=8, which="both", left=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _speed(axes: Axes, results: Results) -> None:
    labels = []
    for name in filter(results.get, (*_SMALL_ASSEMBLIES, *SPEED)):
        ours, *peers = results[name]
        for peer in peers[: 1 if name in REAL else None]:
            ratio = peer.seconds / ours.seconds
            bar = axes.barh(len(labels), ratio - 1, left=1, color=_OURS if ratio >= 1 else _LOSS)
            text = f"{'over ' * (peer.state == 'overdue')}{rounded(ratio)}, {peer.tool}"
            _label(axes, text, max(ratio, 1), len(labels))
            bar[0].sticky_edges.x.clear()
            labels.append(f"{SHOWN[name].data}: {SHOWN[name].command}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_title("Speed: the peer's time over flowbatch's", loc="left", fontsize=10)


def _chains(axes: Axes, results: Results) -> None:
    """Where StringTie was run in two ways, the one with more matches stands for it."""
    labels = []
    for name in filter(results.get, SIMULATED | REAL):
        rows = (row for row in results[name] if row.tool.startswith(("flowbatch", "StringTie")))
        ours, *peers = (row.chains for row in rows)
        theirs = max(peers)
        for (matching, predicted), shift, colour in ((ours, -0.21, _OURS), (theirs, 0.21, _THEIRS)):
            place, ratio = len(labels) + shift, matching / max(theirs[0], 1)
            axes.barh(place, ratio, 0.42, color=colour)
            text = f"{matching:,} ({matching / max(predicted, 1):.0%})"
            _label(axes, text, ratio, place)
        labels.append(f"{'Real' if name in REAL else 'Simulated'}: {SHOWN[name].data}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_xlabel("As a ratio to StringTie's", fontsize=8)
    names = ["flowbatch", "StringTie"]
    axes.legend(axes.containers[:2], names, loc=(0.62, 1), ncols=2, fontsize=8, frameon=False)
    axes.set_title("Matching chains (and precision)", loc="left", fontsize=10)


def _label(axes: Axes, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (3, 0), textcoords="offset points", va="center", fontsize=7)
