"""Which variables of an .nl file are integers. It says so only by counts and by their order.

Variables are nonlinear in both rows and objectives, in rows alone, in objectives alone, or linear. Each group
has its integers last.
"""

from collections.abc import Collection

from polymodel._errors import ModelError
from polymodel._frontends.files.nl.header import UNEVEN, Header


def integer_ranges(header: Header, of_rows: Collection[int], of_objectives: Collection[int]) -> list[range]:
    """Given the variables in the nonlinear parts of the rows and of the objectives."""
    n, (both, rows, objectives) = header.n_variables, header.n_nonlinear
    last = max(rows, objectives)
    usual = _tails(header, [range(both), range(both, rows), range(rows, last), range(last, n)])
    may_differ = min(rows, objectives) > both and any(header.n_integers[1:3])
    if may_differ and (usual is None or any(last <= j < n for j in (*of_rows, *of_objectives))):
        return _counted_apart(header, of_rows, of_objectives)
    if usual is None:
        raise ModelError(f"{UNEVEN}.")
    return usual


def _counted_apart(header: Header, of_rows: Collection[int], of_objectives: Collection[int]) -> list[range]:
    """Some writers, JuMP before 2022 among them, leave the rows' own variables out of the objectives' count,
    and put either group first. The expressions tell which.
    """
    n, (both, rows, objectives) = header.n_variables, header.n_nonlinear
    last, found = rows + objectives - both, []
    for own in (range(both, rows), range(rows, last)), (range(objectives, last), range(both, objectives)):
        uses = zip((of_rows, of_objectives), own, strict=True)
        if all(j in group or not both <= j < n for used, group in uses for j in used):
            found.append(_tails(header, [range(both), *own, range(last, n)]))
    if len(found) != 1 or found[0] is None:
        raise ModelError(
            f"{UNEVEN}, so it is unclear which are integers. "
            "Write the file with a newer release of its program."
        )
    return found[0]


def _tails(header: Header, groups: list[range]) -> list[range] | None:
    """None if some group is too short for its integers."""
    pairs = list(zip(groups, header.n_integers, strict=True))
    if any(group.stop - count < group.start for group, count in pairs):
        return None
    return [range(group.stop - count, group.stop) for group, count in pairs]
