"""Each TOA's probability of being an outlier."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import PosteriorSample
from enterprise_gamma.types import Array

_MOST_OUTLIERS = 0.2
_HEADING = """# TOAs with an outlier probability above 0.01. Line 0 means that the tim file is not known.
#        MJD  probability  spread  residual (us)       MHz  backend  line  file"""
_ROW = "{:12.6f}  {:11.4f}  {:6.4f}  {:13.3f}  {:8.2f}  {}  {}  {}"


def outlier_products(posterior: PosteriorSample, products: Products) -> None:
    """The arrays under ``outliers/``, which repeat those of all radio TOAs, and a table of any likely outliers."""
    found = {key: products.arrays[f"radio_{key}"] for key in ("mjd", "residual", "error", "backend")}
    find = posterior.model.finder(OutlierRows)
    draws = np.array([find(state.values).probabilities(state) for state in posterior.states], np.float32)
    found |= _probabilities(posterior.model, draws)
    products.problems += _disagreement(draws.reshape(len(posterior.draws), -1, draws.shape[1]), found["mjd"])
    products.arrays |= {f"outliers/{key}": value for key, value in found.items()}
    keys = ("mjd", "probability", "spread", "residual", "frequency", "backend", "tim_line", "tim_file")
    rows = (row for row in zip(*(found[key] for key in keys), strict=True) if row[1] > 0.01)
    lines = [_ROW.format(*row[:3], row[3] * 1e6, row[4], row[5] or "-", *row[6:]) for row in rows]
    products.texts["outliers.txt"] = "".join(f"{line.rstrip()}\n" for line in [_HEADING, *lines])


def _disagreement(draws: Array, mjds: Array) -> list[str]:
    """Labels are not monitored, so halves of the chains are compared on ``draws`` of shape (chain, draw, TOA)."""
    half = draws.shape[1] // 2
    if not half:
        return []
    means = draws[:, : 2 * half].reshape(-1, half, len(mjds)).mean(axis=1)
    gaps = np.ptp(means, axis=0)
    worst, split = gaps.argmax(), np.sum(gaps > max(0.5, 3.5 / half**0.5))
    problem = (
        f"THE CHAINS DISAGREE ON THE OUTLIERS: {split} TOA(s) are outliers in some stretches and measurements in "
        f"others. At MJD {mjds[worst]:.5f} the probability runs from {means[:, worst].min():.2f} to "
        f"{means[:, worst].max():.2f}. Run longer, or look at those TOAs and remove the bad ones."
    )
    return [problem] * bool(split)


def _probabilities(model: PulsarModel, draws: Array) -> dict[str, Array]:
    """Vallisneri & van Haasteren (2017), Eq. 6, with the standard deviation and 90% range of its integrand."""
    rows = model.finder(OutlierRows)(model.start)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0).astype(float)
    mean, count = draws.mean(axis=0, dtype=float), len(model.psr.toas)
    if mean.mean() > _MOST_OUTLIERS:
        notices.warn(
            f"{model.name}: {mean.mean():.0%} of the TOAs count as outliers, so the model may be missing something. "
            "Check the JUMPs, the phase connection, and the upper limits on EFAC, EQUAD and red noise."
        )
    return {
        "probability": mean,
        "spread": draws.std(axis=0, dtype=float),
        "low": low,
        "high": high,
        "frequency": np.asarray(model.psr.freqs, float)[rows.index],
        "tim_file": np.asarray(getattr(model.psr, "tim_files", np.full(count, "")), str)[rows.index],
        "tim_line": np.asarray(getattr(model.psr, "tim_lines", np.zeros(count)), int)[rows.index],
    }
