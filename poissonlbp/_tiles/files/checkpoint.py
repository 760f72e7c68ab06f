"""The state of an unfinished run on disk, from which it can be resumed.

Each output NAME has a hidden folder beside it, with::

    .NAME.unfinished/
        tiles/          a Zarr array, with one chunk for each tile
        run             a random identifier, the same for all outputs of one run
        job.json        what must be unchanged to resume (first output only)
        done/I.J.json   the statistics of each finished tile (first output only)
"""

import json
import os
import secrets
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from poissonlbp.io import FileError
from poissonlbp.io._internal import Losses, StagedOutput

TileIndex = tuple[int, ...]


class TileStatistics(NamedTuple):
    """Of one tile of one output."""

    total: float  # the sum of the values, before their conversion to the output's type
    n_values: int  # NaN is left out of both
    losses: Losses


@dataclass(frozen=True)
class TileLog:
    """The finished tiles. Each has a file of its own, so that workers need no lock."""

    folder: Path

    def mark_done(self, index: TileIndex, statistics: Sequence[TileStatistics]) -> None:
        entries = [{"sum": e.total, "count": e.n_values, "losses": e.losses} for e in statistics]
        temporary = self.folder / f"{secrets.token_hex(8)}.part"
        temporary.write_text(json.dumps(entries))
        temporary.replace(self._file(index))

    def statistics(self, index: TileIndex) -> list[TileStatistics]:
        """Return a tile's statistics for each output; an empty list if it is still to do."""
        try:
            entries = json.loads(self._file(index).read_bytes())
        except (FileNotFoundError, ValueError):
            return []
        return [TileStatistics(e["sum"], e["count"], Losses(*e["losses"])) for e in entries]

    def is_done(self, index: TileIndex) -> bool:
        return bool(self.statistics(index))

    def _file(self, index: TileIndex) -> Path:
        return self.folder / f"{'.'.join(map(str, index))}.json"


def store_for(path: Path) -> Path:
    """Return the place of the Zarr array that gathers an output's tiles."""
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name}.unfinished") / "tiles"


class Checkpoint:
    """The hidden folders of one run. `inputs` identifies its inputs, in a form that JSON holds."""

    def __init__(
        self, outputs: Sequence[StagedOutput], inputs: Any, chunks: tuple[tuple[int, ...], ...]
    ) -> None:
        self._outputs = outputs
        self._job = {
            "inputs": inputs,
            "chunks": chunks,
            "outputs": [(str(_folder(output)), output.dtype.name) for output in outputs],
            "settings": [output.record for output in outputs],
        }
        self._job_file = _folder(outputs[0]) / "job.json"
        self.log = TileLog(_folder(outputs[0]) / "done")

    def can_resume(self) -> bool:
        """Tell whether there is a run to resume, and refuse one that did another job."""
        try:
            before = json.loads(self._job_file.read_bytes())
        except (FileNotFoundError, ValueError):
            return False
        now = json.loads(json.dumps(self._job))  # with lists for tuples, as in the file
        if changed := [name for name in now if before.get(name) != now[name]]:
            raise FileError(
                f"{self._outputs[0].path}: the interrupted run had other {' and '.join(changed)}; "
                "repeat its command, or start again with --overwrite in place of --resume"
            )
        # Another run may since have taken over the folder of one of the outputs.
        run_ids = {run_id_of(output.store) for output in self._outputs}
        return len(run_ids) == 1 and None not in run_ids

    @property
    def run_id(self) -> str | None:
        return run_id_of(self._outputs[0].store)

    def start(self, *, discard: bool) -> None:
        """Make empty folders. Those of an earlier run are replaced only if `discard` is true."""
        for output in self._outputs:
            if _folder(output).exists() and not discard:
                raise FileError(
                    f"{output.path}: a run that was writing it was interrupted; "
                    "pass --resume to finish that run, or --overwrite to start again"
                )
        self.remove()
        run_id = secrets.token_hex(8)
        try:
            for output in self._outputs:
                output.create()
                (_folder(output) / "run").write_text(run_id)
            self.log.folder.mkdir()
            self._job_file.write_text(json.dumps(self._job))
        except BaseException:
            self.remove()
            raise

    def remove(self) -> None:
        self._job_file.unlink(missing_ok=True)  # first, so that a half-removed run is not resumed
        for output in self._outputs:
            shutil.rmtree(_folder(output), ignore_errors=True)


def _folder(output: StagedOutput) -> Path:
    return output.store.parent


def run_id_of(store: Path) -> str | None:
    """Return the identifier of the run that an output's tiles belong to."""
    file = store.with_name("run")
    return file.read_text() if file.is_file() and store.is_dir() else None
