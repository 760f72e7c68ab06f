"""`poissonlbp restore`: `flags` parses, and `plan` names the outputs.

`route` sends each file to `work`, which restores it in memory, or to `stream`, which uses tiles.
"""

import argparse
from contextlib import ExitStack
from functools import partial

from poissonlbp._cli import report
from poissonlbp._cli.restore.flags import add_arguments

__all__ = ["SUMMARY", "add_arguments", "run"]

SUMMARY = "Restore images of photon counts."


def run(args: argparse.Namespace) -> int:
    from poissonlbp._cli.restore import plan, route, terms, work

    jobs: list[plan.Job] = []
    maps: terms.Maps = {}
    tiled: list[bool] = []
    with ExitStack() as stack:

        def prepare() -> report.Facts:
            jobs.extend(stack.enter_context(plan.checked_jobs(args)))
            tiled.extend(route.in_tiles(job, args) for job in jobs)
            if not all(tiled):
                maps.update(work.read_maps(args))
            return {}

        def restore(job: plan.Job, in_tiles: bool) -> report.Facts:
            if not in_tiles:
                return work.restore_file(job, maps, args)
            from poissonlbp._cli.restore import stream

            return stream.restore_file(job, args)

        status = 0
        prepared = report.attempt(None, prepare)
        if prepared.error is not None:
            return report.show(prepared, describe, args.json)
        for job, in_tiles in zip(jobs, tiled, strict=True):
            outcome = report.attempt(job.source, partial(restore, job, in_tiles))
            outcome.warnings[:0] = prepared.warnings  # The maps' warnings bear on every result.
            status |= report.show(outcome, describe, args.json)
    return status


def describe(facts: report.Facts) -> str:
    coupled = "".join(facts["file_axes"][axis] for axis in facts["axes"])
    parts = [f"{report.dimensions(facts['shape'])} {facts['file_axes']}"]
    parts.append(facts["method"] + (f" along {coupled}" if len(facts["shape"]) > 2 else ""))
    if len(coupled) == 3:
        steps = facts["spacing"]
        parts.append("spacing " + (":".join(f"{s:.3g}" for s in steps) if steps else "unknown"))
    for name, value in facts["detector"].items():
        if value is not None:
            parts.append(f"{name.replace('_', ' ')} {value:.4g}")
    parts.append(f"mean {facts['mean']:.3g} {facts['unit']}")
    if facts.get("tiles", 1) > 1:
        resumed = f" ({facts['tiles_resumed']} resumed)" if facts["tiles_resumed"] else ""
        parts.append(f"{facts['tiles']} tiles{resumed}")
    if facts["converged"] is False:
        parts.append("not converged")
    written = ", ".join(str(path) for path in facts["outputs"].values())
    return f"{facts['input']} -> {written} ({', '.join(parts)}, {facts['seconds']:.2f} s)"
