"""The size of the largest problem that is attempted."""

from enterprise_gamma.errors import InputError

MAX_ELEMENTS = 1_000_000_000


def check_size(rows: int, columns: int) -> None:
    """Refuse a float64 basis of more than `MAX_ELEMENTS` (8 GB): five million photons by 200 columns."""
    if int(rows) * int(columns) > MAX_ELEMENTS:
        raise InputError(
            f"{rows:,} rows by {columns:,} basis columns need {8e-9 * rows * columns:.1f} GB for each copy "
            f"of the basis, and the limit is {8e-9 * MAX_ELEMENTS:.0f} GB: raise min_weight, which drops "
            "the photons that matter least, or use fewer Fourier components."
        )
