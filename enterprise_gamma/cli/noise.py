"""``enterprise-gamma noise``."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from enterprise_gamma import notices
from enterprise_gamma.cli import options
from enterprise_gamma.cli.options import Commands, given
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Pulsar

if TYPE_CHECKING:
    from enterprise_gamma.recipes.radio import RadioOptions

_ONLY_WITH = {
    "outliers": ("outlier_kind", "period", "threshold", "clean_tim"),
    "hermite": ("orders", "scope", "by_backend", "evidence"),
}


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "noise",
        help="fit a radio pulsar's noise, with outliers or Hermite noise if wanted",
        description="Sample the timing model, EFAC, EQUAD and ECORR by backend, and red noise. Writes noise.json.",
        epilog="example: enterprise-gamma noise my.par my.tim --white outliers --out my_run",
    )
    parser.add_argument("par", help="the par file, or an enterprise feather file with no TIM after it")
    parser.add_argument("tim", nargs="?", help="the tim file")
    parser.add_argument(
        "--ephem", metavar="NAME", help="an ephemeris or .bsp file in place of the par file's"
    )
    model = parser.add_argument_group("model")
    add = model.add_argument
    add("--white", choices=("gaussian", *_ONLY_WITH), default="gaussian", help="(default: %(default)s)")
    add("--equad", choices=("t2", "tn"), help="scaled by EFAC, or not (default: as the dictionary, or t2)")
    add("--no-ecorr", action="store_true", help="leave ECORR out")
    add(
        "--red-noise",
        nargs="?",
        type=int,
        const=30,
        default=30,
        metavar="N",
        help="frequencies (default: 30)",
    )
    add(
        "--dm-noise",
        nargs="?",
        type=int,
        const=30,
        default=0,
        metavar="N",
        help="add DM noise on N frequencies",
    )
    add("--dm-units", choices=("enterprise", "temponest"), help="of its amplitude (default: enterprise)")
    add("--chromatic-noise", type=int, metavar="N", help="add chromatic noise on N frequencies")
    add("--chromatic-index", type=float, metavar="INDEX", help="its power of wavelength (default: 4)")
    add("--lines", action="store_true", help="allow narrow lines in the red noise")
    add(
        "--noise-dict",
        nargs="?",
        const=True,
        metavar="FILE",
        help="hold its values (no FILE: the pulsar's own)",
    )
    add("--hold", choices=("white", "all"), help="which of those values to hold (default: white)")
    add = parser.add_argument_group("with --white outliers").add_argument
    add(
        "--outlier-kind", choices=("uniform", "gaussian"), help="over the period, or broad (default: uniform)"
    )
    add("--period", type=float, metavar="SECONDS", help="the spin period (default: the par file's)")
    add("--threshold", type=float, metavar="P", help="comment out TOAs above this probability (default: 0.5)")
    add("--clean-tim", metavar="FILE", help="where that tim file goes (default: DIR/clean.tim)")
    add = parser.add_argument_group("with --white hermite").add_argument
    add("--orders", nargs="+", type=int, metavar="N", help="(default: 2 3 4)")
    add("--scope", choices=("total", "equad"), help="the noise that is not Gaussian (default: total)")
    add("--by-backend", action="store_true", default=None, help="give each backend its own density")
    add(
        "--evidence",
        nargs="?",
        type=int,
        const=50,
        metavar="STEPS",
        help="in place of a run, print the evidence by order (annealing takes at least STEPS: 50)",
    )
    options.add_sampling(parser, "out")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Load, build the model and sample."""
    _check(args)
    import enterprise_gamma as eg
    from enterprise_gamma.outliers.clean_tim import check_threshold, write_clean_tim
    from enterprise_gamma.recipes.radio import radio_model

    threshold = 0.5 if args.threshold is None else args.threshold
    check_threshold(threshold)
    psr = _pulsar(args)
    with notices.collected() as said:
        chosen = _options(args, psr)
        pta = eg.PTA([radio_model(psr, chosen)])
    vars(psr)["notices"] = [*getattr(psr, "notices", []), *said]
    if args.evidence is not None:
        return _print_evidence(psr, chosen, args.seed, args.evidence)
    finished = options.sample(pta, args)
    if args.white == "outliers" and args.tim:
        destination = _clean_tim(args)
        write_clean_tim(finished, args.tim, destination, threshold, args.overwrite or args.resume)
        if not args.quiet:
            count = (finished.outliers["probability"] > threshold).sum()
            print(
                f"{count} TOA(s) with an outlier probability above {threshold:g} are commented out in {destination}.\n"
            )
    return options.finish(finished, args)


def _check(args: argparse.Namespace) -> None:
    for white, names in _ONLY_WITH.items():
        for name in names:
            if getattr(args, name) is not None and args.white != white:
                raise InputError(f"--{name.replace('_', '-')} goes with --white {white}.")
    for name, needs in (
        ("hold", "noise_dict"),
        ("dm_units", "dm_noise"),
        ("chromatic_index", "chromatic_noise"),
    ):
        if getattr(args, name) and not getattr(args, needs):
            raise InputError(f"--{name} needs --{needs}.".replace("_", "-"))
    if args.par.endswith(".feather") == bool(args.tim):
        raise InputError("Give a par file and a tim file, or a feather file alone.")
    if not args.tim and (args.ephem or args.clean_tim or args.threshold):
        raise InputError(
            "--ephem, --clean-tim and --threshold need the par and tim files, not a feather file."
        )
    target = _clean_tim(args)
    if args.white == "outliers" and args.tim and target.exists():
        if any(Path(path).exists() and target.samefile(path) for path in (args.par, args.tim)):
            raise InputError(f"{target} is an input, which is never overwritten: choose another --clean-tim.")
        if not (args.overwrite or args.resume):
            raise InputError(f"{target} exists: choose another name, or add --resume or --overwrite.")


def _clean_tim(args: argparse.Namespace) -> Path:
    return Path(args.clean_tim or Path(args.out) / "clean.tim")


def _pulsar(args: argparse.Namespace) -> Pulsar:
    from enterprise_gamma.data.radio import read_feather, read_radio

    return read_radio(args.par, args.tim, args.ephem) if args.tim else read_feather(args.par)


def _options(args: argparse.Namespace, psr: Pulsar) -> "RadioOptions":
    from enterprise_gamma.data.noise_dict import noise_values
    from enterprise_gamma.recipes.radio import RadioOptions, equad_kind, values_to_hold

    held = {}
    if args.noise_dict:
        entries = noise_values(psr, args.noise_dict, args.tim or args.par)
        held = values_to_hold(entries, args.hold == "all", args.white)
    chosen = given(args, "white", "red_noise", "dm_noise", "lines", "outlier_kind", "period")
    chosen |= given(args, "dm_units", "chromatic_noise", "chromatic_index")
    chosen |= given(args, "orders", "scope", "by_backend")
    return RadioOptions(equad=equad_kind(held, args.equad), ecorr=not args.no_ecorr, held=held, **chosen)


def _print_evidence(psr: Pulsar, chosen: "RadioOptions", seed: int | None, steps: int) -> int:
    import enterprise_gamma as eg
    from enterprise_gamma.recipes.radio import radio_model

    orders = sorted(chosen.orders)
    for count in range(1, len(orders) + 1):
        pta = eg.PTA([radio_model(psr, replace(chosen, orders=tuple(orders[:count])))])
        value, error = eg.hermite_evidence(pta, seed, steps=steps)
        listed = " ".join(map(str, orders[:count]))
        print(f"Orders {listed}: ln Bayes factor over a Gaussian {value:.1f} +- {error:.1f}", flush=True)
    return 0
