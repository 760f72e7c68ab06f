"""Measure the tables of docs/benchmarks.md, on a machine that is doing nothing else.

python benchmarks/run.py --data DATA --write     # all of them, into the page
python benchmarks/run.py em sweep                # some, to the screen
"""

import argparse
from functools import partial
from pathlib import Path

import deconvolution
import fidelity
import network
import quality
import scale
import speed
from measure import publish


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help="by default, all")
    parser.add_argument("--data", type=Path, help="the evaluation data: suite.npz, and so on")
    parser.add_argument("--write", action="store_true", help="update the page")
    args = parser.parse_args()

    tables = {
        "em": speed.em,
        "sweep": speed.sweep,
        "e-step": speed.e_step,
        "exact": speed.exact,
        "sizes": scale.sizes,
        "options": scale.options,
        "memory": scale.memory,
        "volumes": scale.volumes,
        "scenes": quality.scenes,
        "stars": fidelity.stars,
        "network": network.speed,
        "psf-time": deconvolution.time,
        "psf-pair": deconvolution.pairs,
    }
    if args.data:
        tables["peers"] = partial(quality.peers, args.data, args.write)
        tables["cases"] = partial(quality.cases, args.data)
        tables["stages"] = partial(network.stages, args.data)
        tables["x-ray"] = partial(fidelity.x_ray_sources, args.data)
        tables["detectors"] = partial(fidelity.real_detectors, args.data)
        tables["psf-quality"] = partial(deconvolution.quality, args.data)
        tables["real-volumes"] = partial(scale.real_volumes, args.data)
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no table {unknown}: choose from {list(tables)}; the rest need --data")
    for name in args.tables or tables:
        publish(name, tables[name](), args.write)


if __name__ == "__main__":
    main()
