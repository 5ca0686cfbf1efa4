"""Random genes as lists of rows (src, dst, edge, flow), and the way to tables and back."""

import random
from collections import Counter
from itertools import pairwise

import polars as pl

from tests.tasks.safety.definitions import all_routes, with_ends


def random_gene(rng, n_nodes, n_paths, heaviest, parallel=False):
    """The sum of random paths, some with inner starts and ends, under shuffled node ids."""
    flows, names = Counter(), rng.sample(range(100), n_nodes)
    density = rng.choice([0.5, 0.7, 0.9])
    for _ in range(n_paths):
        nodes = [node for node in names if rng.random() < density] or names[:1]
        weight = rng.randint(1, heaviest)
        for src, dst in pairwise([None, *nodes, None]):
            twin = parallel and None not in (src, dst) and rng.random() < 0.25
            flows[src, dst, twin] += weight
    rows = [(src, dst, edge, flow) for edge, ((src, dst, _), flow) in enumerate(flows.items())]
    if rng.random() < 0.5:  # Leave out the rows that go without saying.
        heads, tails = ({row[end] for row in rows if None not in row[:2]} for end in (1, 0))
        implied = {(None, node) for node in tails - heads} | {
            (node, None) for node in heads - tails
        }
        rows = [row for row in rows if row[:2] not in implied]
    return rows


def small_genes(seed, count=120):
    rng = random.Random(seed)
    return [random_gene(rng, rng.randint(1, 6), rng.randint(1, 3), 2, True) for _ in range(count)]


def skewed_genes(seed, count=150):
    """Longer genes with very unequal weights, whose safe paths overlap a lot."""
    rng = random.Random(seed)
    genes = []
    for _ in range(count):
        flows = {}
        for _ in range(rng.randint(2, 9)):
            weight, density = rng.choice([(1, 0.6), (3, 0.8), (7, 0.9), (20, 1)])
            nodes = [node for node in range(14) if rng.random() < density]
            first = rng.choice([0, 0, rng.randrange(len(nodes))])
            for pair in pairwise([None, *nodes[first : first + rng.choice([3, 14, 14])], None]):
                flows[pair] = flows.get(pair, 0) + weight
        genes.append([(*pair, edge, flow) for edge, (pair, flow) in enumerate(flows.items())])
    return genes


def sparse_genes(seed, count):
    """Random DAGs with a few inner starts and ends, and few enough paths to try every cover."""
    rng, genes = random.Random(seed), []
    while len(genes) < count:
        size = rng.randint(4, 11)
        pairs = [(u, v) for v in range(size) for u in range(v) if rng.random() < 0.7 / (v - u)]
        pairs += [(None, v) for v in range(size) if rng.random() < 0.08]
        pairs += [(v, None) for v in range(size) if rng.random() < 0.08]
        pairs += [pair for pair in pairs if None not in pair and rng.random() < 0.04]
        rows = [(*pair, edge, 1) for edge, pair in enumerate(pairs)]
        if rows and len(all_routes(with_ends(rows))) <= 11:
            genes.append(rows)
    return genes


def frame_of(genes):
    rows = [(f"g{index:04}", *row) for index, gene in enumerate(genes) for row in gene]
    numbers = dict.fromkeys(["src", "dst", "edge", "flow"], pl.Int64)
    return pl.DataFrame(rows, {"gene": pl.String, **numbers}, orient="row")


def paths_by_gene(result):
    """For each gene, in order, its sorted (path, weight) pairs."""
    found = {gene: [] for gene in result.genes["gene"]}
    for gene, nodes, edges, weight in result.paths["gene", "nodes", "edges", "weight"].iter_rows():
        found[gene].append(((tuple(nodes), tuple(edges)), weight))
    return [sorted(pairs) for pairs in found.values()]


def bare(result):
    assert result.paths["weight"].is_null().all()
    return [[path for path, _ in pairs] for pairs in paths_by_gene(result)]


def hourglass_genes(seed, count):
    """Wide layers with narrow ones between them, so that many paths of a cover share edges."""
    rng, genes = random.Random(seed), []
    while len(genes) < count:
        sizes = [
            rng.randint(2, 4),
            *(rng.choice([1, 1, 2, 3]) for _ in range(3)),
            rng.randint(2, 4),
        ]
        layers = [[10 * depth + node for node in range(size)] for depth, size in enumerate(sizes)]
        pairs = set()
        for depth in range(1, len(layers)):
            pairs |= {(rng.choice(layers[depth - 1]), node) for node in layers[depth]}
            pairs |= {(node, rng.choice(layers[depth])) for node in layers[depth - 1]}
        for _ in range(rng.randint(1, 3)):
            pairs.add(tuple(sorted(map(rng.choice, rng.sample(layers, 2)))))
        ends = [(None, rng.choice(layers[2])), (rng.choice(layers[2]), None)]
        pairs = sorted(pairs) + [end for end in ends if rng.random() < 0.2]
        rows = [(*pair, edge, 1) for edge, pair in enumerate(pairs)]
        if len(all_routes(with_ends(rows))) <= 30:
            genes.append(rows)
    return genes
