"""What is derived from the draws for radio TOAs: residuals, outlier probabilities and fitted densities."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.noise_dict import format_noise_dict
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.hermite.signal import Shapes
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.sampler.curves import QUANTILES, Sample
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.types import Array

_GRID = np.linspace(-8, 8, 321)
_EDGES = np.linspace(-8, 8, 65)
_CURVES = 200
_MOST_OUTLIERS = 0.2
_HEADING = """# TOAs with an outlier probability above 0.01. Line 0 means that the tim file is not known.
#        MJD  probability  spread  residual (us)       MHz  backend  line  file"""
_ROW = "{:12.6f}  {:11.4f}  {:6.4f}  {:13.3f}  {:8.2f}  {}  {}  {}"


def radio_arrays(model: PulsarModel, mean: State, sample: Sample) -> dict[str, Array]:
    """Those of the radio TOAs, if there are any, and of any non-Gaussian coefficient priors."""
    states, rows = [model.state(*draw) for draw in sample], model.rows(mean.values)[-1]
    few, arrays = states[:: -(-len(states) // _CURVES)], _lines(model, states)
    for factor in model.tilts:
        pairs = [(factor.noise(s.values), s.z[len(model.timing) + factor.columns]) for s in few]
        arrays |= _densities(factor.shapes, pairs)  # type: ignore[arg-type]
    if not isinstance(rows, GaussianRows):
        return arrays
    psr = model.psr
    toas = {
        "mjd": np.asarray(getattr(psr, "stoas", psr.toas), float)[rows.index] / 86400,
        "residual": rows.residuals(mean.z),
        "error": np.asarray(psr.toaerrs)[rows.index],
        "backend": np.asarray(psr.backend_flags, str)[rows.index],
    }
    arrays |= {f"radio_{key}": value for key, value in toas.items()}
    if isinstance(rows, OutlierRows):
        arrays |= {f"outliers/{key}": value for key, value in (toas | _outliers(model, rows, states)).items()}
    if isinstance(rows, HermiteRows):
        pairs = [(rows.noise(s.values), model.finder(-1)(s.values).white_residuals(s)) for s in few]
        arrays |= _densities(rows.shapes, pairs)  # type: ignore[arg-type]
    return arrays


def radio_texts(model: PulsarModel, sample: Sample, arrays: dict[str, Array]) -> dict[str, str]:
    """A noise dictionary of posterior medians and constants, and a table of any likely outliers."""
    signals = model.kinds.densities + model.kinds.white + model.kinds.epochs + model.kinds.processes
    every = [param for signal in signals + model.kinds.delays for param in signal._params.values()]
    noise = {p.name: np.asarray(p.value).tolist() for p in every if getattr(p, "value", None) is not None}
    for param in filter(every.__contains__, model.drawable):
        noise[param.name] = np.median([values[param.name] for values, _ in sample], axis=0).tolist()
    texts = {"noise.json": format_noise_dict(noise)}
    if "outliers/mjd" in arrays:
        keys = ("mjd", "probability", "spread", "residual", "frequency", "backend", "tim_line", "tim_file")
        rows = zip(*(arrays[f"outliers/{key}"] for key in keys), strict=True)
        lines = [
            _ROW.format(*row[:3], row[3] * 1e6, row[4], row[5] or "-", *row[6:])
            for row in rows
            if row[1] > 0.01
        ]
        texts["outliers.txt"] = "".join(f"{line.rstrip()}\n" for line in [_HEADING, *lines])
    return texts


def _outliers(model: PulsarModel, rows: OutlierRows, states: list[State]) -> dict[str, Array]:
    """Vallisneri & van Haasteren (2017), Eq. 6, with the standard deviation and 90% range of its integrand."""
    draws = np.array([model.finder(-1)(s.values).probabilities(s) for s in states], np.float32)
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


def _lines(model: PulsarModel, states: list[State]) -> dict[str, Array]:
    """Under ``lines/<signal>/``: the ``frequencies`` in Hz, and each one's ``probability`` of a line."""
    arrays = {}
    for process in model.processes:
        if process.lines:
            switches, name = [s.values[process.lines.switch_name] for s in states], process.signal.name
            arrays[f"lines/{name}/frequencies"] = process.labels()[::2]  # type: ignore[index]
            arrays[f"lines/{name}/probability"] = np.mean(np.array(switches) > 0, axis=0)
    return arrays


def _densities(shapes: Shapes, pairs: list[tuple[ConvolvedHermite, Array]]) -> dict[str, Array]:
    """Under ``hermite/<name>/``, from each draw's density and residuals.

    ``density`` holds the QUANTILES of the Hermite term at ``x``, in units of its scale, and ``gaussian`` the
    Gaussian of its mean and variance. ``histogram`` is the density of the residuals between ``edges``, in units of
    their total scale, and ``expected`` is what the model makes of it, at ``x``.
    """
    arrays: dict[str, Array] = {}
    unit = np.ones(len(_GRID))
    for kind, name in enumerate(shapes.names):
        own = pairs[0][0].kinds == kind

        def curve(table: Array, ratio: float, kind: int = kind) -> Array:
            return np.exp(
                ConvolvedHermite(ratio * unit, unit, np.full(len(unit), kind), table).evaluate(_GRID)[0]
            )

        terms = np.array([curve(noise.table, 1.0) for noise, _ in pairs])
        steps = (np.arange(8) + 0.5) / 8
        expected = [
            curve(n.table, ratio) for n, _ in pairs for ratio in np.quantile((n.shaped / n.total)[own], steps)
        ]
        scaled = np.concatenate([(residuals / np.sqrt(noise.total))[own] for noise, residuals in pairs])
        first, second = np.mean([noise.table[kind, 1:3] for noise, _ in pairs], axis=0)
        variance = 1 + 2 * second - first**2
        found = {
            "x": _GRID,
            "density": np.quantile(terms, QUANTILES, axis=0),
            "gaussian": np.exp(-0.5 * (_GRID - first) ** 2 / variance) / np.sqrt(2 * np.pi * variance),
            "edges": _EDGES,
            "histogram": np.histogram(scaled, _EDGES)[0] / (len(scaled) * np.diff(_EDGES)),
            "expected": np.mean(expected, axis=0),
            "count": np.array(own.sum()),
        }
        arrays |= {f"hermite/{name}/{key}": value for key, value in found.items()}
    return arrays
