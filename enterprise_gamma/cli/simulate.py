"""``enterprise-gamma simulate``."""

import argparse
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

from enterprise_gamma import notices
from enterprise_gamma.cli.options import Commands, given
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Table

if TYPE_CHECKING:
    from enterprise_gamma.simulation.mock import Mock
    from enterprise_gamma.simulation.red import Spectrum

_SPECTRUM: Table = {"nargs": "+", "type": float, "metavar": "X"}
_PAIRS: Table = {"nargs": "+", "action": "extend", "metavar": "NAME=X"}
_GROUPS: dict[str, tuple[tuple[str, ...], dict[str, Table]]] = {
    "any pulsar (a spectrum is LOG10_A [GAMMA [LOG10_FC]]; gamma is 13/3 by default, and fc in Hz)": (
        ("photons", "radio", "joint", "array"),
        {
            "years": {"type": float, "help": "the span of made-up data (default: 10)"},
            "binary": {"action": "store_const", "const": True, "help": "give a made-up pulsar an orbit"},
            "red-noise": _SPECTRUM | {"help": "the spectrum of spin noise"},
            "opv": _SPECTRUM | {"help": "the spectrum of the shift of TASC"},
            "components": {"type": int, "help": "draw noise as a Fourier series (default: exact covariance)"},
            "offset": _PAIRS | {"help": "true values less the par file's, in PINT's units"},
        },
    ),
    "a real pulsar": (
        ("photons", "radio", "joint"),
        {"par": {"help": "its par file"}, "ephem": {"help": "an ephemeris in place of the par file's"}},
    ),
    "real photons": (
        ("photons", "joint"),
        {
            "events": {"nargs": "+", "metavar": "FT1", "help": "keep their times, weights and energies"},
            "weights": {"metavar": "COLUMN", "help": "(default: find the column)"},
        },
    ),
    "real TOAs": (("radio", "joint"), {"tim": {"help": "keep their times, frequencies, errors and flags"}}),
    "photons": (
        ("photons", "joint", "array"),
        {
            "template": {"metavar": "FILE", "help": "the true profile (default: two peaks)"},
            "count": {"type": int, "help": "of made-up photons (default: 2000)"},
            "weight": {"type": float, "help": "their mean weight (default: 0.7)"},
            "waves": {"type": int, "help": "wave terms that follow the noise in the par file (default: 0)"},
        },
    ),
    "radio TOAs (times are in seconds)": (
        ("radio", "joint", "array"),
        {
            "epochs": {"type": int, "help": "of made-up TOAs (default: 100)"},
            "channels": {"type": int, "help": "TOAs an epoch (default: 1)"},
            "error": {"type": float, "help": "their typical error (default: 1e-6)"},
            "efac": {"type": float, "help": "(default: 1)"},
            "equad": {"type": float, "help": "added in quadrature after EFAC"},
            "ecorr": {"type": float, "help": "shared by the TOAs of an epoch"},
            "dm-noise": _SPECTRUM | {"help": "the spectrum of the dispersion delay at 1400 MHz"},
            "outliers": {"type": float, "metavar": "SHARE", "help": "spread over the pulse period"},
            "hermite": _PAIRS | {"metavar": "ORDER=ALPHA", "help": "Hermite coefficients"},
            "scope": {"choices": ("total", "equad"), "help": "what they shape (default: total)"},
        },
    ),
    "array": (
        ("array",),
        {
            "radio": {"type": int, "metavar": "N", "help": "radio pulsars"},
            "gamma": {"type": int, "metavar": "N", "help": "gamma-ray pulsars"},
            "gwb": _SPECTRUM | {"help": "the spectrum of the background"},
            "orf": {"choices": ("hd", "monopole", "dipole", "crn"), "help": "its correlations (default: hd)"},
        },
    ),
}
_NEEDS = {
    "events": "par",
    "tim": "par",
    "ephem": "par",
    "weights": "events",
    "scope": "hermite",
    "orf": "gwb",
}
_MADE_UP = {"events": ("count", "weight"), "tim": ("epochs", "channels", "error"), "par": ("binary",)}


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "simulate",
        help="write mock photons or radio TOAs",
        description="Write par, FT1, template and tim files of mock pulsars, and the truth behind them.",
        epilog="example: enterprise-gamma simulate photons --red-noise -13 4 --seed 1 --out mock",
    )
    parser.add_argument("kind", choices=("photons", "radio", "joint", "array"))
    parser.add_argument("--seed", type=int, required=True, help="the same seed gives the same files")
    parser.add_argument("-o", "--out", default="mock", metavar="DIR", help="(default: %(default)s)")
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same names")
    for title, (_, flags) in _GROUPS.items():
        group = parser.add_argument_group(title)
        for flag, settings in flags.items():
            group.add_argument(f"--{flag}", **settings)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Simulate, and write the files only once it is known that none would be lost."""
    _check(args)
    mocks = _simulate(args)
    inputs = filter(None, [args.par, args.tim, args.template, *(args.events or ())])
    targets = [path for mock in mocks for path in mock.paths(args.out, args.overwrite).values()]
    for name in inputs:
        if any(path.exists() and path.samefile(name) for path in targets):
            raise InputError(f"{name} is an input, and a mock file would replace it: choose another --out.")
    for mock in mocks:
        _check_fold(mock)
        paths = mock.write(args.out, args.overwrite)
        if not args.quiet:
            print(f"In {args.out}: {', '.join(path.name for path in paths.values())}")
    return 0


def _check(args: argparse.Namespace) -> None:
    """Refuse any option that would have no effect."""
    for kinds, flags in _GROUPS.values():
        for flag in flags:
            if args.kind not in kinds and getattr(args, flag.replace("-", "_")) is not None:
                raise InputError(f"--{flag} is not for {args.kind}: it goes with {', '.join(kinds)}.")
    for flag, other in (_NEEDS | ({"par": "tim"} if args.kind == "radio" else {})).items():
        if getattr(args, flag) and not getattr(args, other):
            raise InputError(f"--{flag} needs --{other}: add that, or leave it out.")
    real = {"photons": args.events, "radio": args.tim, "joint": args.events and args.tim}.get(args.kind)
    clashes = [flag for source, flags in _MADE_UP.items() if getattr(args, source) for flag in flags]
    for flag in given(args, *clashes, *["years"] * bool(real)):
        raise InputError(f"--{flag} is for made-up data, and your files decide that: leave it out.")


def _simulate(args: argparse.Namespace) -> list["Mock"]:
    from enterprise_gamma import simulation
    from enterprise_gamma.simulation.options import generator

    rng, years = generator(args.seed), given(args, "years")
    shared = {"spin": _spectrum(args, "red_noise"), "orbit": _spectrum(args, "opv"), **given(args, "binary")}
    shared["offsets"] = _pairs(args, "offset", str.upper)
    photons = given(args, "template", "count", "weight", "waves") | shared
    radio = given(args, "epochs", "channels", "error") | {"dm": _spectrum(args, "dm_noise")}
    white = given(args, "efac", "equad", "ecorr", "scope") | {"hermite": _pairs(args, "hermite", int)}
    radio["white"] = simulation.White(**white, outlier_fraction=args.outliers or 0.0)
    if args.kind == "array":
        sizes = given(args, "radio", "gamma", "orf") | years
        options: Table = {"radio_options": radio | shared, "gamma_options": photons}
        return simulation.pulsar_array(rng, common=_spectrum(args, "gwb"), **sizes, **options)
    real_photons, real_radio = _real(args)
    radio |= real_radio | ({} if args.tim else years)
    if args.kind == "radio":
        return [simulation.radio_pulsar(rng, **radio, **shared)]
    toas = simulation.radio_pulsar(rng, **radio) if args.kind == "joint" else None
    return [simulation.photon_pulsar(rng, radio=toas, **photons, **real_photons, **years)]


def _real(args: argparse.Namespace) -> tuple[Table, Table]:
    """What the user's files give to the simulators of photons and of TOAs."""
    import numpy as np

    from enterprise_gamma.data.events.ft1 import read_events
    from enterprise_gamma.data.inputs import sky_position
    from enterprise_gamma.data.radio import read_radio
    from enterprise_gamma.data.timing.par import format_par, load_model

    if not args.par:
        return {}, {}
    like = read_radio(args.par, args.tim, args.ephem) if args.tim else None
    par = like.par if like else load_model(args.par, args.ephem)
    ra, dec = np.degrees(sky_position(par.model))
    events = read_events(args.events, args.weights, position=(ra, dec)) if args.events else None
    radio = {"like": like} if like else {"spin_frequency": float(par.model.F0.value)}
    return {"par": format_par(par), "like": events}, radio


def _spectrum(args: argparse.Namespace, name: str) -> "Spectrum | None":
    from enterprise_gamma.simulation import Spectrum

    values = getattr(args, name)
    if values and len(values) > 3:
        raise InputError(f"--{name.replace('_', '-')} takes LOG10_A, GAMMA and LOG10_FC at most.")
    terms = dict(zip(("log10_A", "gamma", "log10_fc"), values or (), strict=False))
    return Spectrum(**terms, components=args.components) if terms else None


def _pairs(args: argparse.Namespace, name: str, key: Callable[[str], Hashable]) -> dict[Hashable, float]:
    try:
        return {
            key(left): float(right) for left, right in (pair.split("=") for pair in getattr(args, name) or ())
        }
    except ValueError:
        example = "2=0.1" if key is int else "F0=1e-10"
        raise InputError(
            f"--{name} takes pairs such as {example}, not {' '.join(getattr(args, name))}."
        ) from None


def _check_fold(mock: "Mock") -> None:
    import numpy as np

    if (
        mock.phases is not None
        and abs(np.nanmean(np.exp(2j * np.pi * (mock.psr.phases - mock.phases)))) < 0.5
    ):
        notices.warn(
            f"{mock.psr.name}: what was injected smears the pulse under the written par file, so a fit may not "
            "find it. Add --waves 30 for a par file that follows the noise, and keep offsets small."
        )
