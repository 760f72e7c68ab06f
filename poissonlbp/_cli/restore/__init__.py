"""`poissonlbp restore`: `flags` parses, `plan` names the outputs, and `work` restores one file."""

import argparse
from contextlib import ExitStack
from functools import partial

from poissonlbp._cli import report
from poissonlbp._cli.restore.flags import add_arguments

__all__ = ["SUMMARY", "add_arguments", "run"]

SUMMARY = "Restore images of photon counts."


def run(args: argparse.Namespace) -> int:
    from poissonlbp._cli.restore import plan, work

    jobs: list[plan.Job] = []
    maps: work.Maps = {}
    with ExitStack() as stack:

        def prepare() -> report.Facts:
            jobs.extend(stack.enter_context(plan.checked_jobs(args)))
            maps.update(work.read_maps(args))
            return {}

        status = 0
        prepared = report.attempt(None, prepare)
        if prepared.error is not None:
            return report.show(prepared, describe, args.json)
        for job in jobs:
            outcome = report.attempt(job.source, partial(work.restore_file, job, maps, args))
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
    if not facts["converged"]:
        parts.append("not converged")
    written = ", ".join(str(path) for path in facts["outputs"].values())
    return f"{facts['input']} -> {written} ({', '.join(parts)}, {facts['seconds']:.2f} s)"
