"""The size of the largest problem that is attempted. docs/limits.md lists every `SizeLimit`."""

from typing import NamedTuple

from enterprise_gamma.errors import InputError


class SizeLimit(NamedTuple):
    """The ``most`` of some ``things`` that is accepted: well above what people use, and below what would hang."""

    most: int
    things: str
    cure: str

    def check(self, count: int, source: object) -> None:
        """Refuse more. ``source`` is the argument, flag, key or file that asks for ``count``."""
        if count > self.most:
            raise InputError(
                f"{source} asks for {count:,} {self.things}, and the limit is {self.most:,}: {self.cure}."
            )


FREQUENCIES = SizeLimit(1000, "frequencies", "use fewer, since white noise takes up the highest")
NODES = SizeLimit(2000, "times at which to hold a delay", "give it a lower frequency, in Hz")
PEAKS = SizeLimit(64, "Gaussian peaks", "refit the template with fewer, or give none to have one fitted")
CHAINS = SizeLimit(256, "chains", "a few are enough for R-hat, so raise the ESS for more draws")
PULSARS = SizeLimit(1000, "pulsars", "leave out those that say least about the signal")
CORRELATED = SizeLimit(
    20_000, "correlated sines and cosines in all its pulsars", "give the correlated process fewer components"
)
MOCK_FREQUENCIES = SizeLimit(100_000, "frequencies", "leave it out, to draw from the whole spectrum")
MOCK_ROWS = SizeLimit(10_000_000, "photons or TOAs", "simulate fewer")
TRIALS = SizeLimit(100_000, "trials", "a few hundred show any bias that matters")
MAX_ELEMENTS = 1_000_000_000


def check_size(rows: int, columns: int) -> None:
    """Refuse a float64 basis of more than `MAX_ELEMENTS` (8 GB): five million photons by 200 columns."""
    if int(rows) * int(columns) > MAX_ELEMENTS:
        raise InputError(
            f"{rows:,} rows by {columns:,} basis columns need {8e-9 * rows * columns:.1f} GB for each copy "
            f"of the basis, and the limit is {8e-9 * MAX_ELEMENTS:.0f} GB: raise min_weight, which drops "
            "the photons that matter least, or use fewer Fourier components."
        )
