"""Turns raw results into the tables and plots of the benchmark page."""

import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

import minlplib
import plain
from contests import CONTESTS, Row, threshold
from matplotlib.figure import Figure
from peers import SOLVERS

US = "polymodel"
_PACKAGES = ("numpy", "scipy", "numba", "sympy", "cvxpy", "clarabel", "casadi", "pyscipopt", "dwave-samplers")
_CLEARLY_SOONER = 2  # the factor by which a peer must be faster to win on time
_NOTICEABLE = 0.1  # seconds; below this no peer wins on time
# By section of the run, in the page's order.
_LIBRARIES = {
    "minlplib_large": "MINLPLib, large",
    "longer": "a draw of those",
    "qplib": "QPLIB",
    "cute": "CUTE",
    "minlplib": "MINLPLib, small",
}


def write(docs: Path, results: dict[str, list[Row]]) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`, for each name that has results."""
    results = {name: rows for name, rows in results.items() if rows}
    sets = {name: _scored(name, results[name]) for name in CONTESTS if name in results}
    libraries = {title: results[name] for name, title in _LIBRARIES.items() if name in results}
    blocks = {name: _plain(name, results[name]) for name in results.keys() - {*sets, *_LIBRARIES, "plain"}}
    blocks["machine"] = _machine()
    if "plain" in results:
        blocks["plain"] = plain.table(results["plain"])
    if "gset" in sets:
        blocks["gset"] = _by_instance(sets["gset"])
    # A table that leaves out a set might flatter us.
    if len(libraries) == len(_LIBRARIES):
        blocks |= {"libraries": minlplib.table(libraries), "library losses": minlplib.losses(libraries)}
    if len(sets) == len(CONTESTS):
        blocks |= {"contests": _summary(sets), "losses": _losses(sets)}
        _plot({name: rows for name, rows in sets.items() if name != "functions"}, docs / "figures")
    path = docs / "benchmarks.md"

    def fill(found: re.Match[str]) -> str:
        return (
            f"<!-- {found[1]} -->\n\n{blocks[found[1]]}\n\n<!-- end -->" if found[1] in blocks else found[0]
        )

    path.write_text(re.sub(r"<!-- ([\w -]+) -->\n.*?<!-- end -->", fill, path.read_text(), flags=re.DOTALL))


def _plain(name: str, rows: list[Row]) -> str:
    if name == "paper":  # the figures show every size
        rows = list({row["family"]: row for row in rows}.values())
    columns = [column for column in rows[0] if column != "cpu_seconds"]
    header = (column.replace("_", " ").replace("peak mb", "megabytes") for column in columns)
    return _table(header, ([row[column] for column in columns] for row in rows))


def _scored(name: str, rows: list[Row]) -> dict[str, dict[str, Row]]:
    """By instance and solver, each row with its time to the target and its gap."""
    by_instance: dict[str, dict[str, Row]] = {}
    for row in rows:
        by_instance.setdefault(row["instance"], {})[row["solver"]] = row
    for runs in by_instance.values():
        reference = runs[US].get("reference")
        target = min(row["value"] for row in runs.values()) if reference is None else reference
        enough = threshold(target, CONTESTS[name].tolerance)
        for row in runs.values():
            row["reached"] = min((time for time, value in row["trace"] if value <= enough), default=math.inf)
            row["gap"] = (
                max(0, row["value"] - row["bound"]) / max(1, abs(row["value"])) if row["trace"] else math.inf
            )
    return dict(sorted(by_instance.items(), key=lambda item: item[1][US].get("variables", 0)))


def _summary(sets: dict[str, dict[str, dict[str, Row]]]) -> str:
    lines = []
    for name, instances in sets.items():
        both = [[runs[solver] for runs in instances.values() if solver in runs] for solver in (US, "SCIP")]
        reached = [[row["reached"] for row in rows] for rows in both]
        proven = [[row["seconds"] if row["proven"] else math.inf for row in rows] for rows in both]
        contest = CONTESTS[name]
        lines.append([f"`{name}`: {contest.title}", f"{contest.seconds:g} s", *map(_count, reached + proven)])
    return _table(["set", "limit", "target reached", "by SCIP", "proven", "by SCIP"], lines)


def _by_instance(instances: dict[str, dict[str, Row]]) -> str:
    solvers = list(next(iter(instances.values())))

    def cell(row: Row) -> str:
        when = f" in {_seconds(row['reached'])}" if row["reached"] < math.inf else ""
        return f"{row['sign'] * row['value'] + 0:.6g}{when}" if row["trace"] else "no point"

    lines = []
    for name, runs in instances.items():
        known = f"{runs[US]['sign'] * runs[US]['reference']:.6g}"
        gaps = ", ".join(_percent(runs[solver]["gap"]) for solver in (US, "SCIP"))
        lines.append([name, known, *(cell(runs[solver]) for solver in solvers), gaps])
    return _table(["instance", "best known", *solvers, "gap: ours, SCIP's"], lines)


def _losses(sets: dict[str, dict[str, dict[str, Row]]]) -> str:
    lines = []
    for name, instances in sets.items():
        for instance, runs in instances.items():
            wins = ((solver, _win(runs[US], row, CONTESTS[name].tolerance)) for solver, row in runs.items())
            lines += [[instance, solver, how] for solver, how in wins if how]
    return _table(["instance", "peer", "how it wins"], lines) if lines else "No peer won on any instance."


def _win(ours: Row, theirs: Row, tolerance: float) -> str:
    def sooner(their_time: float, our_time: float) -> bool:
        return our_time > max(_NOTICEABLE, _CLEARLY_SOONER * their_time)

    if threshold(theirs["value"], tolerance) < ours["value"]:
        lost = f": {theirs['sign'] * theirs['value']:.8g} against {theirs['sign'] * ours['value']:.8g}"
        return f"a better point{lost}"
    if theirs["proven"] and not ours["proven"]:
        return f"proven in {_seconds(theirs['seconds'])}; our gap is {_percent(ours['gap'])}"
    if not ours["proven"] and theirs["gap"] < ours["gap"] - tolerance:
        return f"a smaller gap: {_percent(theirs['gap'])} against {_percent(ours['gap'])}"
    if theirs["proven"] and sooner(theirs["seconds"], ours["seconds"]):
        return f"proven sooner: {_seconds(theirs['seconds'])} against {_seconds(ours['seconds'])}"
    if sooner(theirs["reached"], ours["reached"]):
        return f"the point sooner: {_seconds(theirs['reached'])} against {_seconds(ours['reached'])}"
    return ""


def _plot(sets: dict[str, dict[str, dict[str, Row]]], figures: Path) -> None:
    figure = Figure(figsize=(10, 8), layout="constrained")
    lines = {}
    for axes, (name, instances) in zip(figure.subplots(3, 3, sharex=True).flat, sets.items(), strict=False):
        shared, end = [runs for runs in instances.values() if len(runs) > 1], CONTESTS[name].seconds
        for solver in shared[0]:
            times = sorted(
                max(runs[solver]["reached"], 1e-3) for runs in shared if runs[solver]["reached"] < math.inf
            )
            style = {"color": f"C{list(SOLVERS).index(solver)}", "linewidth": 3 if solver == US else 1.5}
            steps = [1e-3, *times, max([end, *times])], [*range(len(times) + 1), len(times)]
            (lines[solver],) = axes.step(*steps, where="post", **style)
        axes.set(xscale="log", xlim=(1e-3, 15), ylim=(-0.03 * len(shared), 1.05 * len(shared)))
        axes.set_title(f"{name} ({len(shared)} instances)", fontsize=11)
        axes.yaxis.get_major_locator().set_params(integer=True)
        axes.grid(alpha=0.3)
    figure.supxlabel("seconds on one core")
    figure.supylabel("instances on which the target is reached")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(figures / "time-to-target.png", dpi=90)


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"{os.cpu_count()} virtual cores of an {named[1] if named else platform.machine()} processor, "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def _table(header: Iterable[str], lines: Iterable[Iterable[Any]]) -> str:
    names = list(header)
    return "\n".join(f"| {' | '.join(map(_text, line))} |" for line in [names, ["---"] * len(names), *lines])


def _text(cell: Any) -> str:
    if isinstance(cell, str | None):
        return cell or ""
    return f"{cell:,.0f}" if abs(cell) >= 10 else f"{cell:.2g}"


def _count(times: Sequence[float]) -> str:
    finite = list(filter(math.isfinite, times))
    return f"{len(finite)} of {len(times)}" + (f", {_seconds(median(finite))}" if finite else "")


def _seconds(seconds: float) -> str:
    return f"{max(seconds * 1000, 0.1):.2g} ms" if seconds < 0.0995 else f"{seconds:.2g} s"


def _percent(share: float) -> str:
    if share > 10:
        return "over 1,000%" if share < math.inf else "infinite"
    return "0" if share <= 1e-6 else f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.0f}%"
