"""A tim file without a run's outliers."""

from numbers import Real
from pathlib import Path

from enterprise_gamma import files
from enterprise_gamma.data.timing.tim_edit import comment_out
from enterprise_gamma.data.timing.tim_lines import TimReader
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.notices import warn
from enterprise_gamma.results.run import Run
from enterprise_gamma.types import PathLike


def write_clean_tim(
    run: Run, tim: PathLike, destination: PathLike, threshold: float = 0.5, overwrite: bool = False
) -> list[Path]:
    """Copy ``tim``, with the TOAs whose outlier probability exceeds ``threshold`` commented out.

    Every other byte stays. ``tim`` may have moved since the run, but not changed, and is never overwritten.
    Returns the files written: ``destination``, and copies of any included files that hold outliers.
    """
    check_threshold(threshold)
    table = run.outliers
    if not table["tim_line"].all():
        raise RunError(f"{run.directory} does not know its TOAs' lines: load the pulsar with eg.read_radio.")
    reader = TimReader.of(str(tim))
    present = {path: files.checksum(path) for path in reader.files}
    wild, homes = table["probability"] > threshold, {}
    for path in set(table["tim_file"].tolist()):
        same = [now for now, checksum in present.items() if checksum == run.manifest["inputs"].get(path)]
        if not same:
            raise InputError(
                f"{tim} is not the {path} that was analysed, or has changed since: give that file."
            )
        homes[path] = min(same, key=lambda now: Path(now).name != Path(path).name)
    if not run.converged:
        warn(f"{destination} rests on a run that is not to be trusted: see {run.directory / 'summary.txt'}.")
    lines = zip(table["tim_file"][wild].tolist(), table["tim_line"][wild], strict=True)
    return comment_out(tim, [(homes[path], line) for path, line in lines], destination, overwrite)


def check_threshold(threshold: float) -> None:
    """Refuse what is not a probability."""
    if not (isinstance(threshold, Real) and 0 < threshold < 1):
        raise InputError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
