"""Start or resume the drafts, fill them, and give them their names."""

import json
import secrets
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from poissonlbp._stream.drafts import Draft, Output
from poissonlbp._stream.tasks import Run, StoreTile
from poissonlbp.io._convert import Losses
from poissonlbp.io._errors import FileError, blame
from poissonlbp.io._paths import UNWRITABLE, check_paths, put_in_place


def save(
    outputs: Sequence[Output],
    sources: Any,
    run: Run,
    *,
    resume: bool,
    overwrite: bool,
    progress: bool,
    before_naming: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """Write all the outputs or none, and return the first one's mean and the numbers of tiles.

    Their arrays have the same chunks, all of one size but the last along each axis. `sources` is
    whatever else must be unchanged for a run to be resumed, in a form that JSON holds.
    If `before_naming` fails, the finished tiles are kept for a resumed run.
    """
    arrays = [output.image.data for output in outputs]
    first: Any = arrays[0]
    tile = tuple(sizes[0] for sizes in first.chunks)
    drafts = [Draft(output, tile) for output in outputs]
    paths = tuple(output.path for output in outputs)
    job = {
        "inputs": sources,
        "chunks": first.chunks,
        "outputs": [(str(d.folder), d.output.dtype.name) for d in drafts],
        "settings": [draft.record for draft in drafts],
    }
    store = StoreTile(paths, tuple(d.store for d in drafts), drafts[0].folder / "done", tile)
    if not (resume and _resumable(drafts, json.loads(json.dumps(job)))):
        _start(drafts, job, store.receipts, discard=overwrite or resume)

    tiles = list(np.ndindex(first.numblocks))
    wanted = [index for index in tiles if store.receipt(index) is None]
    done = len(tiles) - len(wanted)
    try:
        bar = tqdm(
            desc="restoring", unit="tile", total=len(tiles), initial=done, disable=not progress
        )
        with bar:
            run(store.over(arrays, wanted), bar.update)
    except BaseException:
        if not any(map(store.receipt, tiles)):
            _remove(drafts)
        raise

    receipts = [store.receipt(index) for index in tiles]
    if None in receipts:
        raise FileError(f"{paths[0]}: some of the workers' tiles have not reached its folder")
    for k, output in enumerate(outputs):
        totals = np.sum([receipt[k]["losses"] for receipt in receipts], axis=0)
        Losses(*totals.tolist()).report(output.path, output.dtype)
    finished = [draft.finish() for draft in drafts]
    check_paths(paths, overwrite=overwrite)  # The work may have taken long.
    before_naming()
    for draft, path in zip(finished, paths, strict=True):
        with blame(path, UNWRITABLE):
            put_in_place(draft, path)
    _remove(drafts)
    mean = sum(receipt[0]["sum"] for receipt in receipts) / first.size
    return {"mean": mean, "tiles": len(tiles), "tiles_resumed": done}


def _resumable(drafts: list[Draft], job: dict[str, Any]) -> bool:
    """Tell whether there is a run to resume, and refuse one that is not this job."""
    try:
        before = json.loads((drafts[0].folder / "job.json").read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    if changed := [name for name in job if before.get(name) != job[name]]:
        raise FileError(
            f"{drafts[0].output.path}: the interrupted run had other {' and '.join(changed)}; "
            "repeat its command, or start again with --overwrite in place of --resume"
        )
    return all(_run_of(draft) == _run_of(drafts[0]) is not None for draft in drafts)


def _run_of(draft: Draft) -> str | None:
    """The run that a draft belongs to: another may since have taken the name of a later output."""
    name = draft.folder / "run"
    return name.read_text() if name.is_file() and draft.store.is_dir() else None


def _start(drafts: list[Draft], job: dict[str, Any], receipts: Path, *, discard: bool) -> None:
    for draft in drafts:
        if draft.folder.exists() and not discard:
            raise FileError(
                f"{draft.output.path}: another run is writing it, or was interrupted; "
                "pass --resume to finish that run, or --overwrite to start again"
            )
    _remove(drafts)
    run = secrets.token_hex(8)
    try:
        for draft in drafts:
            draft.create()
            (draft.folder / "run").write_text(run)
        receipts.mkdir()
        (drafts[0].folder / "job.json").write_text(json.dumps(job))
    except BaseException:
        _remove(drafts)
        raise


def _remove(drafts: list[Draft]) -> None:
    (drafts[0].folder / "job.json").unlink(missing_ok=True)  # first, lest half a run be resumed
    for draft in drafts:
        shutil.rmtree(draft.folder, ignore_errors=True)
