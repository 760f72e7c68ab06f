import json
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

from poissonlbp._cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        out, err = (text.splitlines() for text in capsys.readouterr())
        records = [json.loads(text) for text in out] if "--json" in line else None
        return SimpleNamespace(status=status, out=out, err=err, records=records)

    return run


@pytest.fixture
def truth():
    return np.tile(np.linspace(2, 12, 40), (32, 1))


@pytest.fixture
def counts(cli, truth):
    """Also in the folder, as in.npy."""
    values = np.random.default_rng(0).poisson(truth).astype(np.uint16)
    np.save("in.npy", values)
    return values
