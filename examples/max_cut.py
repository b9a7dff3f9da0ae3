"""Max-Cut: split the nodes of a random graph in two so that as many edges as possible cross."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from polymodel import Problem, box, maximize

NODES = 40


def nearest_neighbour_edges(places: np.ndarray, count: int) -> np.ndarray:
    _, neighbours = KDTree(places).query(places, count + 1)
    return np.unique([sorted((i, j)) for i, *others in neighbours for j in others], axis=0)


def greedy_cut(edges: np.ndarray, rng: np.random.Generator) -> int:
    """From a random split, move single nodes across for as long as that helps."""
    adjacency = np.zeros((NODES, NODES))
    adjacency[*edges.T] = adjacency[*edges.T[::-1]] = 1
    side = rng.choice([-1, 1], NODES)
    while (gains := side * (adjacency @ side)).max() > 0:
        side[gains.argmax()] *= -1
    return int(np.sum(side[edges[:, 0]] != side[edges[:, 1]]))


def draw(places: np.ndarray, edges: np.ndarray, side: np.ndarray, greedy: list[int], path: Path) -> None:
    crossing = side[edges[:, 0]] != side[edges[:, 1]]
    figure, (graph, counts) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
    graph.add_collection(LineCollection(places[edges[crossing]], colors="0.2", linewidths=1))
    graph.add_collection(LineCollection(places[edges[~crossing]], colors="0.6", linestyles=":"))
    graph.scatter(*places.T, c=np.where(side, "tab:orange", "tab:blue"), s=45, zorder=3)
    graph.set(
        title=f"{crossing.sum()} of {len(edges)} edges cut (solid)", aspect="equal", xticks=[], yticks=[]
    )
    counts.bar(*np.unique(greedy, return_counts=True), color="0.6", label="greedy search")
    counts.axvline(crossing.sum(), color="tab:red", label="polymodel")
    counts.set(title=f"{len(greedy)} random starts", xlabel="edges cut", ylabel="starts")
    counts.margins(y=0.25)
    counts.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    places = rng.random((NODES, 2))
    edges = nearest_neighbour_edges(places, 4)

    x = sp.symbols(f"x:{NODES}", integer=True)
    cut = sp.Add(*(x[i] + x[j] - 2 * x[i] * x[j] for i, j in edges))
    result = Problem(maximize(cut), box(0, 1)).solve()
    print(result)

    greedy = [greedy_cut(edges, rng) for _ in range(1000)]
    print(f"Greedy search matched it in {greedy.count(round(result.value))} of {len(greedy)} starts.")
    draw(places, edges, np.array([result[symbol] for symbol in x]) == 1, greedy, folder / "max-cut.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
