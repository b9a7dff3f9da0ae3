"""Correlative sparsity: the cliques of a chordal extension of the graph of variables that interact."""

import heapq
from collections.abc import Iterable

from polymodel_backends._background import Stop, check

Clique = tuple[int, ...]


def chordal_cliques(groups: Iterable[Clique], largest: int, stop: Stop) -> list[Clique] | None:
    """Maximal cliques that cover every group, or None as soon as one would exceed `largest` variables.

    Each clique meets the union of those before it within one of them (the running intersection property).
    """
    neighbours: dict[int, set[int]] = {}
    for group in groups:
        if len(group) > largest:
            return None
        for v in group:
            neighbours.setdefault(v, set()).update(group)
    elimination = _eliminate(neighbours, largest, stop)
    return None if elimination is None else _maximal_cliques(elimination)


def _eliminate(neighbours: dict[int, set[int]], largest: int, stop: Stop) -> dict[int, set[int]] | None:
    """Remove vertices by minimum degree; map each, in that order, to the neighbours it had left.

    In `neighbours` every vertex is its own neighbour.
    """
    heap = [(len(near), v) for v, near in neighbours.items()]
    heapq.heapify(heap)
    elimination: dict[int, set[int]] = {}
    while heap:
        size, v = heapq.heappop(heap)
        if v in elimination or size != len(neighbours[v]):
            continue
        if size > largest:
            return None
        check(stop)
        elimination[v] = near = neighbours[v] - {v}
        for w in near:
            neighbours[w] |= near
            neighbours[w].remove(v)
            heapq.heappush(heap, (len(neighbours[w]), w))
    return elimination


def _maximal_cliques(elimination: dict[int, set[int]]) -> list[Clique]:
    position = {v: k for k, v in enumerate(elimination)}
    cliques: list[set[int]] = []
    home: dict[int, set[int]] = {}
    for v, near in reversed(elimination.items()):
        if near and (parent := home[min(near, key=position.__getitem__)]) == near:
            parent.add(v)
            home[v] = parent
        else:
            home[v] = near | {v}
            cliques.append(home[v])
    return [tuple(sorted(clique)) for clique in cliques]


class Cover:
    """Finds the cliques that hold a group of variables."""

    def __init__(self, cliques: list[Clique]) -> None:
        self._holding: dict[int, list[tuple[Clique, set[int]]]] = {}
        for clique in cliques:
            entry = clique, set(clique)
            for v in clique:
                self._holding.setdefault(v, []).append(entry)

    def home(self, group: Clique) -> Clique:
        """The first clique that holds the whole group, or () if none does."""
        candidates = min((self._holding.get(v, []) for v in group), key=len, default=[])
        return next((clique for clique, members in candidates if members.issuperset(group)), ())
