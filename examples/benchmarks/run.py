"""Measures polymodel beside its peers and rewrites the tables of docs/benchmarks.md."""

import argparse
import json
import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

# Every solver gets one core. This must be set before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import contests
import cores
import instances
import lasserre
import minlplib
import page
import paper
import plain
import scale
import tiny

DOCS = Path(__file__).resolve().parents[2] / "docs"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "instances", nargs="?", type=Path, help="the folder with manifest.csv; --quick can make its own"
    )
    parser.add_argument(
        "--only", nargs="*", metavar="SECTION", help="measure only these, and reuse the others"
    )
    parser.add_argument(
        "--results", type=Path, default=Path("build/benchmarks"), help="where raw results are kept"
    )
    parser.add_argument("--docs", type=Path, default=DOCS, help="where the page and its figures are written")
    parser.add_argument("--processes", type=int, default=2, help="runs at a time, each on one core")
    parser.add_argument("--quick", action="store_true", help="a few short runs, which must all succeed")
    options = parser.parse_args()
    if options.quick:  # its figures must not pass for real ones
        options.results = options.docs = options.results / "quick"
        options.instances = options.instances or tiny.write(options.results / "instances")
    if options.instances is None:
        parser.error("Name the folder of instances, or try the set-up with --quick.")
    if not (options.instances / "manifest.csv").exists():
        parser.error(f"{options.instances} has no manifest.csv. docs/benchmarks.md describes the folder.")
    figures, earlier = options.docs / "figures", options.results / "minlplib.json"
    small, large = options.instances / "minlplib", options.instances / "minlplib_large"
    sections: dict[str, Callable[[], Any]] = {
        name: partial(minlplib.run, options.instances / name, options.processes, options.quick)
        for name in minlplib.LIBRARIES
        if (options.instances / name).exists()
    }
    if large.exists():
        sections["longer"] = partial(minlplib.run_longer, large, options.processes, options.quick)
    if small.exists():
        sections["cores"] = partial(cores.run, small, earlier, options.quick)
    sections |= {
        name: partial(contests.run, options.instances, name, options.processes, options.quick)
        for name in contests.CONTESTS
        if instances.load(options.instances, name)
    }
    sections |= {
        "plain": partial(plain.run, options.quick),
        "scale": partial(scale.run, options.quick),
        "start-up": partial(scale.start_up, options.quick),
        "paper": partial(paper.run, figures, options.quick),
        "lasserre": partial(lasserre.run, options.quick),
    }
    if unknown := set(options.only or ()) - set(sections):
        parser.error(f"There is no section {unknown.pop()!r}. There are: {', '.join(sections)}.")
    chosen = [name for name in sections if options.only is None or name in options.only]
    if "cores" in chosen and not (earlier.exists() or "minlplib" in chosen):
        parser.error("The instances of 'cores' are drawn from the results of 'minlplib'. Measure that too.")
    for folder in (options.results, figures):
        folder.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        (options.results / f"{name}.json").write_text(json.dumps(sections[name]()))
    if options.docs.resolve() != DOCS:
        shutil.copy(DOCS / "benchmarks.md", options.docs)
    results = {path.stem: json.loads(path.read_text()) for path in options.results.glob("*.json")}
    page.write(options.docs, results)
    print(f"Wrote {options.docs / 'benchmarks.md'}")
    if options.quick and (failed := [name for name in chosen if any(map(_failed, results[name]))]):
        sys.exit(f"A run failed in: {', '.join(failed)}.")


def _failed(row: dict[str, Any]) -> bool:
    """A solver raised or died, or a bound of ours is wrong. Being slow is no failure."""
    if row.get("failure"):
        return True
    if row.get("solver") != page.US:
        return False
    if "reference_value" in row:
        return minlplib.bound_is_wrong(row)
    known = row["reference"]
    return known is not None and row["bound"] > contests.threshold(known, minlplib.PUBLISHED_ACCURACY)


if __name__ == "__main__":
    main()
