"""The methods' quality and time beside their peers', on evaluation data and on generated scenes."""

import json
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import PAGE, Table, ms, race
from scenes import HELD_OUT, KINDS, scene
from scipy.ndimage import gaussian_filter
from skimage import restoration

from lbpcore._buffers import Array
from poissonlbp import baselines, denoise, restore
from poissonlbp.metrics import isnr, poisson_deviance

Filter = Callable[[Array], Array]
BM3D, BLUR, OURS = "Anscombe + bm3d", "Gaussian blur", '`"sparse"`'
PEAKS = 0.1, 1, 10, 100, 10_000
SEED = 1  # the constants were chosen on the scenes of seed 0


def stabilised(function: Callable[..., Array], **options: object) -> Filter:
    return lambda z: baselines.inverse_anscombe(function(baselines.anscombe(z), **options))


def by_bmnd(image: Array) -> Array:
    import bmnd

    return np.asarray(bmnd.bmnd(image, bmnd.BM3DProfile(), sigma=1.0), float)


def contenders() -> dict[str, Sequence[Filter]]:
    """Each with its settings. A peer gets its best for each image, chosen with the truth."""
    nl_means = partial(restoration.denoise_nl_means, sigma=1, patch_size=7, patch_distance=7)
    wavelet = partial(restoration.denoise_wavelet, wavelet="sym4")
    found: dict[str, Sequence[Filter]] = {
        OURS: [denoise],
        '`"adaptive"`': [partial(denoise, method="adaptive")],
        '`"lbp"`': [partial(denoise, method="lbp")],
        BLUR: [partial(gaussian_filter, sigma=s, output=float) for s in np.geomspace(0.3, 32, 21)],
        "Anscombe + TV": [
            stabilised(restoration.denoise_tv_chambolle, weight=w) for w in np.geomspace(0.3, 5, 7)
        ],
        "Anscombe + wavelets": [
            stabilised(wavelet, sigma=s) for s in (0.3, 0.5, 0.7, 0.85, 1, 1.2)
        ],
        "Anscombe + non-local means": [
            stabilised(nl_means, h=h) for h in (0.1, 0.3, 0.45, 0.6, 0.8)
        ],
    }
    for name, package, function in [
        (BM3D, "bm3d", baselines.bm3d_anscombe),
        ("Anscombe + bmnd", "bmnd", stabilised(by_bmnd)),
    ]:
        if find_spec(package):
            found[name] = [function]
        else:
            print(f"{package} is not installed, so it is left out")
    return found


def best_score(settings: Sequence[Filter], counts: Array, reference: Array, split: bool) -> float:
    """Decibels gained over the counts; or, for held-back photons, −100 × their deviance."""
    estimates = (np.maximum(setting(counts), 0) for setting in settings)
    if split:
        floor = 0.01 * reference.mean()
        return max(-100 * poisson_deviance(np.maximum(e, floor), reference) for e in estimates)
    return max(isnr(counts, estimate, reference) for estimate in estimates)


@cache
def suite_scores(data: Path) -> tuple[dict[str, bool], dict[str, Array]]:
    """Whether each case is scored on held-back photons, and each contender's scores."""
    arrays = np.load(data / "suite.npz")
    cases = {
        k: v["kind"] == "split" for k, v in json.loads((data / "suite.json").read_text()).items()
    }
    pairs = [
        (arrays[f"{k}_counts"], arrays[f"{k}_reference"].astype(float), s) for k, s in cases.items()
    ]
    return cases, {
        name: np.array([best_score(settings, *pair) for pair in pairs])
        for name, settings in contenders().items()
    }


def peers(data: Path, write: bool) -> Table:
    cases, scores = suite_scores(data)
    split, base = np.array(list(cases.values())), BM3D if BM3D in scores else BLUR
    counts = np.random.default_rng(0).poisson(scene("cells", 20, 512))
    jobs = {name: partial(s[len(s) // 2], counts) for name, s in contenders().items()}
    jobs["`restore`, with error bars"] = partial(restore, counts)
    scores = {**scores, "`restore`, with error bars": scores[OURS]}
    times = dict(zip(jobs, race(*jobs.values(), rounds=3), strict=True))

    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "xlabel": "seconds for 512×512 pixels"})
    axes.set_ylabel(f"mean dB over {base}")
    axes.margins(x=0.15, y=0.1)
    axes.grid(alpha=0.3)
    rows = []
    for name, seconds in times.items():
        margin = scores[name] - scores[base]
        decibels, deviance = margin[~split].mean(), margin[split].mean()
        speed = f"{times[base] / seconds:,.{0 if times[base] > 9 * seconds else 1}f}×"
        rows.append((name, f"{decibels:+.2f}", f"{deviance:+.2f}", ms(seconds), speed))
        if "restore" not in name:
            axes.plot(seconds, decibels, "o", color="C3" if "`" in name else "C0")
            label = name.strip("`").removeprefix("Anscombe + ")
            axes.annotate(label, (seconds, decibels), (5, 4), textcoords="offset points")
    if write:
        figure.savefig(PAGE.parent / "images" / "quality-time.png", dpi=100)
    return ("method", f"dB over {base}", "deviance over it", "time", "speed over it"), rows


def cases(data: Path) -> Table:
    split, scores = suite_scores(data)
    arrays, rows = np.load(data / "suite.npz"), []
    others = [name for name in (BM3D, BLUR) if name in scores]
    for i, name in enumerate(split):
        counts, truth = arrays[f"{name}_counts"], arrays[f"{name}_reference"]
        held = ["", ""]
        if not split[name] and name != "confocal":  # whose reference is noisy too
            low, high = restore(counts).interval(0.95)
            inside = (low <= truth) & (truth <= high)
            held = [f"{x.mean():.0%}" for x in (inside, inside[truth >= np.quantile(truth, 0.95)])]
        margins = (f"{scores[OURS][i] - scores[other][i]:+.2f}" for other in others)
        rows.append(
            (name, f"{counts.mean():.2f}", "deviance" if split[name] else "dB", *margins, *held)
        )
    over = (f"over {other}" for other in others)
    return ("case", "photons a pixel", "unit", *over, "95% holds", "of the brightest 5%"), rows


def scenes() -> Table:
    found, rows = contenders(), []
    others = [name for name in (BM3D, BLUR) if name in found]
    for kind in KINDS:
        cells = []
        for peak in PEAKS:
            truth = scene(kind, peak, 256, SEED)
            case = np.random.default_rng(SEED).poisson(truth), truth, False
            ours = best_score(found[OURS], *case)
            cells.append(" / ".join(f"{ours - best_score(found[o], *case):+.1f}" for o in others))
        rows.append((kind + " (held out)" * (kind in HELD_OUT), *cells))
    return ("scene", *(f"peak {peak:,}" for peak in PEAKS)), rows
