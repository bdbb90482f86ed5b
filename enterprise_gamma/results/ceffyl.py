"""A free spectrum's posterior, in the directory that ceffyl (Lamb et al. 2023) and PTArcade read."""

import re
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from enterprise_gamma import files, notices
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results.record import RunRecord, prior_of, spectra_of
from enterprise_gamma.types import Array

_GRID, _LEAST_DENSITY = 4096, np.exp(-36.0)
_SMOOTHING = 0.5
"""Of the bandwidth that suits the density alone. A kernel widens every bin alike, and a fit adds that bias up."""
_NEIGHBOURS = 4
_LABEL = "freespec"
_FILES = (
    "freqs.npy",
    "log10rhogrid.npy",
    "density.npy",
    "bandwidths.npy",
    "log10rholabels.txt",
    "pulsar_list.txt",
)


def write(run: RunRecord, directory: Path, process: str | None, frequencies: Array | None) -> Path:
    """See ``Run.to_ceffyl``."""
    spectra = spectra_of(run)
    shared = [name for name in spectra if f"common/{name}/frequencies" in run.arrays]
    choices = [process] if process else shared or list(spectra)
    if len(choices) != 1 or choices[0] not in spectra:
        cure = (
            f"give process as one of {', '.join(spectra)}"
            if spectra
            else 'sample a model with psd="spectrum"'
        )
        raise RunError(f"{run.directory} has no single free spectrum to export: {cure}.")
    names = spectra[choices[0]]
    kept = [run.arrays.get(f"{kind}/{choices[0]}/frequencies") for kind in ("common", "spectrum")]
    frequencies = next((own for own in (frequencies, *kept) if own is not None), None)
    if frequencies is None or np.shape(frequencies) != (len(names),):
        raise InputError(
            f"{run.directory} needs the {len(names)} frequencies of {choices[0]}: give them, in Hz."
        )
    bounds = re.fullmatch(r"Uniform\(pmin=([-+.\de]+), pmax=([-+.\de]+)\)(\[\d+\])?", prior_of(run, names[0]))
    if not bounds:
        raise RunError(
            f"ceffyl takes a posterior for a likelihood, so {choices[0]} needs one uniform prior on log10_rho, not "
            f'"{prior_of(run, names[0])}": sample it with prior="log-uniform".'
        )
    if taken := [name for name in _FILES if (directory / name).exists() and not _is_ours(directory)]:
        raise InputError(f"{directory} holds another spectrum's {taken[0]}: choose another directory.")
    if run.problems:
        notices.warn(f"The densities in {directory} are not to be trusted. {run.problems[0]}")
    limits = float(bounds[1]), float(bounds[2])
    grids, densities, widths = zip(
        *(_density(run.posterior[name].ravel(), limits) for name in names), strict=True
    )
    arrays = (
        frequencies,
        grids[0],
        np.log(np.maximum(densities, _LEAST_DENSITY))[None],
        np.array(widths)[None],
    )
    with files.writing_to(directory):
        directory.mkdir(parents=True, exist_ok=True)
        files.write_text(directory / "source.txt", f"enterprise_gamma.ceffyl 1\n{run.directory}\n")
        for name, array in zip(_FILES, arrays, strict=False):
            with files.atomic(directory / name) as stream:
                np.save(stream, np.asarray(array, float))
        for name, lines in zip(_FILES[4:], (names, [_LABEL]), strict=True):
            files.write_text(directory / name, "\n".join(lines) + "\n")
    return directory


def _is_ours(directory: Path) -> bool:
    source = directory / "source.txt"
    return source.is_file() and source.read_bytes().startswith(b"enterprise_gamma.ceffyl")


def _density(draws: Array, limits: tuple[float, float]) -> tuple[Array, Array, float]:
    """The grid, the density, which is reflected at the prior's limits, and the bandwidth."""
    # A peak beside a wide plain needs the scale of the peak: that of the densest quarter of the draws.
    ordered, quarter = np.sort(draws), draws.size // 4
    scale = min(draws.std(), (ordered[quarter:] - ordered[:-quarter]).min() / 0.637)
    width = max(_SMOOTHING * 1.06 * scale * draws.size**-0.2, 2 * (limits[1] - limits[0]) / _GRID)
    grid, density, _ = array_stats.kde_linear(draws, bw=float(width), custom_lims=limits, grid_len=_GRID)
    # On a thin plain the kernels leave holes, which a fit would take for walls. There the draws' spacing serves.
    values, counts = np.unique(draws, return_counts=True)
    if values.size > _NEIGHBOURS:
        spans, totals = values[_NEIGHBOURS:] - values[:-_NEIGHBOURS], np.cumsum(counts)
        levels = (totals[_NEIGHBOURS:] - totals[:-_NEIGHBOURS]) / (draws.size * spans)
        at = (np.searchsorted(values, grid) - _NEIGHBOURS // 2).clip(0, spans.size - 1)
        lowest = limits[0] if values[0] - limits[0] < spans[0] else values[0]
        sparse = (spans[at] > _NEIGHBOURS * width) & (grid >= lowest) & (grid < np.median(draws))
        density = np.where(sparse, levels[at], density)
    return grid, density / (density.sum() * (grid[1] - grid[0])), width
