"""Each TOA's probability of being an outlier."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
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
    found |= _probabilities(posterior.model, posterior.states)
    products.arrays |= {f"outliers/{key}": value for key, value in found.items()}
    keys = ("mjd", "probability", "spread", "residual", "frequency", "backend", "tim_line", "tim_file")
    rows = (row for row in zip(*(found[key] for key in keys), strict=True) if row[1] > 0.01)
    lines = [_ROW.format(*row[:3], row[3] * 1e6, row[4], row[5] or "-", *row[6:]) for row in rows]
    products.texts["outliers.txt"] = "".join(f"{line.rstrip()}\n" for line in [_HEADING, *lines])


def _probabilities(model: PulsarModel, states: list[State]) -> dict[str, Array]:
    """Vallisneri & van Haasteren (2017), Eq. 6, with the standard deviation and 90% range of its integrand."""
    find = model.finder(OutlierRows)
    rows = find(states[-1].values)
    draws = np.array([find(s.values).probabilities(s) for s in states], np.float32)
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
