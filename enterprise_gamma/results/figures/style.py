"""What the figures share."""

from matplotlib.figure import Figure

from enterprise_gamma.results.run import Run

DATA, MODEL, MARK = "#30343b", "#1f6fb2", "#d1495b"


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(run: Run, width: float, height: float) -> Figure:
    """A figure that belongs to no pyplot window, titled with the pulsar, and with a warning if one is due."""
    figure = Figure(figsize=(width, height), layout="constrained")
    title = plain(run.facts.get("pulsar", ""))
    if run.converged:
        figure.suptitle(title)
    else:
        figure.suptitle(f"{title} (NOT CONVERGED)", color=MARK)
    return figure


def short(run: Run, name: str) -> str:
    """A parameter's or signal's name without the pulsar's."""
    return plain(name.removeprefix(f"{run.facts.get('pulsar')}_"))
