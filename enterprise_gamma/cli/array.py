"""``enterprise-gamma array``."""

import argparse

from enterprise_gamma.cli import compress, options
from enterprise_gamma.cli.options import Commands


def add_parser(commands: Commands) -> None:
    """Add the subcommand."""
    parser = commands.add_parser(
        "array",
        help="search an array of radio and gamma-ray pulsars for a background",
        description="Compress the pulsars of a TOML file that are not up to date, and then sample their red noise\n"
        "and a common process: by default a Hellings-Downs power law. The tables [bayes_factor],\n"
        "[optimal_statistic], [dropout] and [free_spectrum] add those to the report.",
        epilog=f"{compress.PLAN}\nexample: enterprise-gamma array array.toml --out my_array",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("plan", metavar="TOML", help="the list of pulsars")
    options.add_sampling(parser, "array")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Compress, build the array, sample it, and derive the statistics."""
    plan, _ = compress.bring_up_to_date(args, overwrite=False)
    from enterprise_gamma.recipes.analysis import Analysis
    from enterprise_gamma.recipes.array import Arrays
    from enterprise_gamma.results.run import load

    analysis = Analysis(Arrays(plan), options.sampling_options(args))
    main, trusted = options.sample(analysis.pta, args), True
    if plan.array.get("spectrum") == "free" and not plan.array.get("upper_limit"):
        main.to_ceffyl(main.directory / "ceffyl")
    if plan.statistics:
        main.report()  # The rest may take long, or fail.
    for statistic in analysis.statistics(main):
        main.attach(statistic)
        trusted &= not statistic.problems
    return options.finish(load(main.directory), args) or (0 if trusted else options.UNTRUSTED)
