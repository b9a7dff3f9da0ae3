"""How many more nodes a second worker gives, as a thread and as a process of a Dask cluster."""

from pathlib import Path
from typing import Any

import first_solves
import minlplib

import polymodel as pm

SECONDS = 15.0
COUNT = 6  # instances


def run(folder: Path, earlier: Path, quick: bool) -> list[minlplib.Row]:
    from distributed import Client

    def nodes(name: str, **options: Any) -> int:
        problem = pm.read(folder / f"{name}.nl")
        result = problem.solve(
            gap=minlplib.GAP,
            time_limit=minlplib.QUICK_SECONDS if quick else SECONDS,
            progress=False,
            **options,
        )
        return max(result.details.get("nodes", 0), 1)

    rows = []
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        if not quick:
            first_solves.warm_up()
            client.run(first_solves.warm_up)
        for instance in minlplib.harder(folder, earlier, COUNT):
            alone = nodes(name := instance["name"], workers=1)
            rows.append(
                {
                    "instance": name,
                    "nodes with one worker": alone,
                    "factor with two threads": nodes(name, workers=2) / alone,
                    "factor with two Dask workers": nodes(name, workers=2, executor=client.get_executor())
                    / alone,
                }
            )
    return rows
