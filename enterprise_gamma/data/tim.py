"""Tim files to PINT TOAs."""

from dataclasses import dataclass

from pint.toa import TOAs, get_TOAs

from enterprise_gamma.arrays import PathLike
from enterprise_gamma.data.clocks import required_clocks
from enterprise_gamma.data.par import Par


@dataclass
class Tim:
    """A tim file, read."""

    toas: TOAs


def load_toas(tim: PathLike, par: Par, planets: bool = True) -> Tim:
    """Read a tim file."""
    with required_clocks(str(tim)):
        return Tim(get_TOAs(str(tim), model=par.model, planets=planets))
