"""How often ``eg.extend`` ends with the right turn count, and how long it takes, on one core.

    python -P benchmarks/extension.py DATA [--first N] [--count N] [--where SHARE] [--dim FACTOR] [--fit] [--real]

Each mock has the real photon times of B1957+20, J1526-2744 or J0030+0451, and a par file that was fitted to TOAs of
its first tenth. Its noise is a power law drawn from the exact covariance, in some with a spin-down that switches
between two states; its glitches and orbit are PINT's. None of that is the model by which the extension is grown.
The count is right if all photons are kept and each is within half a turn of the injected phase. A true glitch that is
reported as not counted may add whole turns, and the photons within a glitch's reported dates are not judged.
--where moves the tenth, as far as 0.9, and --dim scales the weights. --fit also makes the ordinary run.
--real extends B1957+20 and J0030+0451 from fits to their first two years. DATA holds B1957+20/ and J1526-2744/.
"""

import argparse
import logging
import re
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pint.eventstats import hmw

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.data.events.ft1 import read_events
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.photons.extension.reference import turns_of
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.simulation import Spectrum, Template, made_up_par, photon_pulsar

DAY, YEAR = 86400.0, 365.25 * 86400
KINDS = ("millisecond", "redback", "young", "young", "young")


class Case(NamedTuple):
    """``turns`` is each photon's injected phase, with its whole turns. ``epochs`` are the glitches'."""

    psr: eg.GammaPulsar
    template: Template | None
    turns: np.ndarray
    label: str
    epochs: list[float]


def real_events(data: Path, folder: Path) -> list:
    """J1526-2744 is too faint to be seen in a tenth of its data, so its times get J0030+0451's weights."""
    bright = read_events(write_demo_files(folder)[1])
    spider, faint = (read_events(data / name / "geocentred.fits") for name in ("B1957+20", "J1526-2744"))
    return [spider, replace(faint, weights=0.7 * np.resize(bright.weights, len(faint))), bright]


def make_case(seed: int, events, folder: Path, where: float = 0.0) -> Case:
    rng, kind, toas = (
        np.random.default_rng([17, seed]),
        KINDS[seed % len(KINDS)],
        events.mjds.astype(float) * DAY,
    )
    peaks = rng.choice([1, 2, 2, 3])
    shares = (rng.dirichlet(np.full(peaks, 4)) * rng.uniform(0.65, 1), rng.random(peaks))
    template = Template(*shares, 10 ** rng.uniform(-1.9, -1.25, peaks))
    position, epoch = (
        (rng.uniform(0, 360), rng.uniform(-70, 70)),
        round((toas[0] + where * np.ptp(toas)) / DAY) + 100,
    )
    frequency = 10 ** rng.uniform(0.5, 1.3) if kind == "young" else rng.uniform(150, 650)
    spin_down = -(10 ** (rng.uniform(-12.7, -10.8) if kind == "young" else rng.uniform(-15.3, -14)))
    par = re.sub(r"EPOCH \d+", f"EPOCH {epoch}", made_up_par(None, position, frequency))
    par, orbit = par.replace("F1 -1e-15", f"F1 {spin_down!r}"), None
    if kind == "young":
        level = np.clip(-8.3 + 1.2 * np.log10(spin_down / -1.5e-11) + rng.normal(0, 0.3), -11, -8.2)
        spin = [Spectrum(level, rng.uniform(4, 7), np.log10(0.03 / YEAR))]
        spin += [switching(rng, toas, spin_down / frequency)] * (rng.random() < 0.3)
        hidden, label = glitch_lines(rng, toas / DAY, spin_down, where)
        hidden += f"F2 {rng.uniform(2, 30) * spin_down**2 / frequency!r}\n"
        label = ", ".join(filter(None, ["switching" * (len(spin) - 1), label]))
    else:
        level, label = rng.uniform(-14.5, -12.3), ""
        spin = [Spectrum(level, rng.uniform(2.5, 5.5))]
        hidden = f"PMRA {rng.normal(0, 10)}\nPMDEC {rng.normal(0, 10)}\n"
    if kind == "redback":
        period, axis = rng.uniform(0.15, 0.6), rng.uniform(0.4, 1.8)
        par += f"BINARY ELL1\nPB {period!r} 1\nA1 {axis!r} 1\nTASC {epoch} 1\nEPS1 0\nEPS2 0\n"
        curve = Spectrum(-7, rng.uniform(4, 8), np.log10(rng.uniform(0.05, 0.3) / YEAR)).draw(toas, rng)
        swing = 10 ** rng.uniform(0.5, 1.9)
        orbit, label = (
            lambda times: curve(times) * swing / np.ptp(curve(toas)),
            f"TASC swings by {swing:.0f} s",
        )
    mock = photon_pulsar(rng, par=par + hidden, like=events, template=template, spin=spin, orbit=orbit)
    truth, every = mock.psr, np.arange(len(events))
    delays = mock.spin
    if kind == "redback":
        ages = truth.toas - epoch * DAY
        delays = (
            delays
            + axis
            * np.diff(np.sin(2 * np.pi * np.array([ages, ages - mock.orbit]) / period / DAY), axis=0)[0]
        )
    turns = turns_of(truth, every)
    turns -= (turns - truth.phases)[0] % 1 + delays * truth.spin_frequencies
    turns = np.rint(turns - mock.phases) + mock.phases
    text, style = early_par(rng, par, kind, mock, turns, folder, where)
    (folder / "early.par").write_text(text)
    given = rng.random() < 0.5
    label = ", ".join(filter(None, [kind, f"log10 A {level:.1f}", label, style, "template" * given]))
    epochs = [float(epoch) for epoch in re.findall(r"GLEP_\d (\S+)", hidden)]
    return Case(
        eg.GammaPulsar(folder / "early.par", truth.events), template if given else None, turns, label, epochs
    )


def switching(rng, toas, rate: float):
    """The delay from a spin-down that switches by up to 1%, every year or so."""
    grid = np.linspace(toas[0] - 1e4, toas[-1] + 1e4, 20_000)
    states = np.searchsorted(toas[0] + np.cumsum(rng.gamma(4, YEAR / 4, 60)), grid) % 2 - 0.5
    delay = np.cumsum(np.cumsum(states * rate * 10 ** rng.uniform(-3, -2))) * (grid[1] - grid[0]) ** 2
    return lambda times: np.interp(times, grid, delay - np.polynomial.Polynomial.fit(grid, delay, 2)(grid))


def glitch_lines(rng, mjds, spin_down: float, where: float) -> tuple[str, str]:
    lines, labels = [], []
    shares = (where + rng.uniform(0.12, 0.97, rng.integers(4))) % 1
    for n, epoch in enumerate(np.sort(mjds[0] + np.ptp(mjds) * shares), 1):
        step = 10 ** rng.uniform(-8, -4.4)
        recovery = min(step * 10 ** rng.uniform(-2.5, -0.3), 5e-7) * (rng.random() < 0.6)
        terms = {"EP": epoch, "F0": step, "F1": spin_down * 10 ** rng.uniform(-3.7, -2), "F0D": recovery}
        lines += [
            f"GL{key}_{n} {value}\n" for key, value in (terms | {"TD": 10 ** rng.uniform(0.8, 2.4)}).items()
        ]
        labels.append(f"{step:.0e} Hz at {epoch:.0f}")
    return "".join(lines), " and ".join(labels)


def early_par(rng, par: str, kind: str, mock, turns, folder: Path, where: float) -> tuple[str, str]:
    """A least-squares fit to 30 TOAs that are good to 0.01 turns, in one of the styles that people's files have."""
    par += "F2 0 1\n" * (kind == "young" and rng.random() < 0.5)
    (folder / "base.par").write_text(par)
    events, styles = mock.psr.events, []
    first = np.flatnonzero(np.abs((events.met - events.met[0]) / np.ptp(events.met) - where - 0.05) < 0.0501)
    rows = first[np.linspace(0, len(first) - 1, 30).astype(int)]
    psr, own = eg.GammaPulsar(folder / "base.par", events.select(rows)), np.arange(len(rows))
    swing = mock.orbit[rows] - np.polynomial.Polynomial.fit(psr.toas, mock.orbit[rows], 1)(psr.toas)
    if kind == "redback" and np.std(swing * psr.orbit_derivative) * psr.spin_frequency > 0.01:
        psr = psr.refit({}, orbit=FourierSeries.fit(psr.toas, swing, 8))
        styles.append("ORBWAVE")
    measured = turns[rows] + rng.normal(0, 0.01, len(rows))
    held = np.diag([{"RAJ": 5e4, "DECJ": 4e3}.get(name, 0) for name in psr.fitpars])  # an X-ray position
    for _ in range(3):
        left = measured - turns_of(psr, own)
        left = (left - left.mean()).astype(float)
        design = np.vstack([-psr.Mmat * psr.spin_frequencies[:, None] / 0.01, held])
        norms = np.linalg.norm(design, axis=0)
        terms = np.linalg.lstsq(design / norms, np.pad(left / 0.01, (0, len(held))))[0] / norms
        psr = psr.refit(dict(zip(psr.fitpars, terms, strict=True)))
    text, mjds = psr.parfile, psr.toas / DAY
    if left.std() > 0.014 and rng.random() < 0.5:
        nodes = enumerate(zip(mjds, left / psr.spin_frequency, strict=True), 1)
        text += "SIFUNC 2 0\n" + "".join(f"IFUNC{n} {mjd} {value} 0\n" for n, (mjd, value) in nodes)
        styles.append("IFUNC")
    elif left.std() > 0.014:
        speed = 2 * np.pi / (1.25 * np.ptp(mjds))
        angles = np.outer(mjds - mjds[0], speed * np.arange(1, 6))
        terms = np.linalg.lstsq(np.hstack([np.sin(angles), np.cos(angles)]), left / psr.spin_frequency)[0]
        text += f"WAVEEPOCH {mjds[0]}\nWAVE_OM {speed}\n"
        text += "".join(f"WAVE{n} {a} {b}\n" for n, (a, b) in enumerate(terms.reshape(2, -1).T, 1))
        styles.append("WAVE")
    if rng.random() < 0.5:
        text += f"START {mjds[0]:.2f}\nFINISH {mjds[-1]:.2f}\n"
        styles.append("dates")
    if rng.random() < 0.3:
        text = re.sub(r"(?m)^((?:F\d|RAJ|DECJ|PB|A1|TASC) +\S+) +1.*", r"\1", text)
        styles.append("no flags")
    return text, ", ".join(styles)


def worst_error(case: Case, found, psr=None) -> float:
    """The most turns by which a photon that was kept is off. ``psr`` may be a later fit to those photons."""
    psr = psr or found.psr
    rows, mjds = np.searchsorted(case.psr.events.met, psr.events.met), psr.toas / DAY
    errors = turns_of(psr, np.arange(len(rows))) - case.turns[rows]
    errors, judged = (errors - np.median(errors)).astype(float), np.ones(len(rows), bool)
    for glitch in found.glitches:
        judged &= (mjds < glitch.earliest) | (mjds > glitch.latest)
    real = [
        own for own in found.glitches if any(own.earliest <= epoch <= own.latest for epoch in case.epochs)
    ]
    sides = np.searchsorted([glitch.epoch for glitch in real if not glitch.counted], mjds)
    for side in np.unique(sides[judged]):
        errors[sides == side] -= np.rint(np.median(errors[sides == side]) - np.median(errors[sides == 0]))
    return float(np.abs(errors - np.median(errors))[judged].max())


def verdict(case: Case, found) -> str:
    if worst_error(case, found) >= 0.5:
        return "wrong and says so" if any("DOUBT" in line for line in found.problems) else "WRONG IN SILENCE"
    if len(found.psr.toas) < len(case.turns):
        return "stops and says so"
    return "right but in doubt" if found.problems else "right"


def quick_run(model, psr, folder: Path, **options):
    return eg.sample(
        eg.PTA([model(psr)]), folder, 100, 1, workers=1, progress=False, figures=False, **options
    )


def mocks(data: Path, seeds: range, where: float, dim: float, fit: bool, folder: Path) -> None:
    sets, verdicts, seconds = real_events(data, folder), [], []
    for seed in seeds:
        events = sets[seed % len(sets)]
        case = make_case(seed, replace(events, weights=dim * events.weights), folder, where)
        began = time.process_time()
        try:
            found = eg.extend(case.psr, folder / str(seed), case.template, progress=False)
        except eg.InputError:
            verdicts.append("too faint to start")
            continue
        seconds.append(time.process_time() - began)
        verdicts.append(verdict(case, found))
        counts = f"{len(found.glitches)} glitches ({sum(own.counted for own in found.glitches)} counted)"
        print(f"{seed}: {case.label}")
        print(f"    {verdicts[-1]}, {worst_error(case, found):.2f} turns, {counts}, {seconds[-1]:.0f} s")
        print("".join(f"    {line}\n" for line in found.problems), end="", flush=True)
        if fit:
            run = quick_run(found.model(), found.psr, folder / str(seed))
            error = worst_error(case, found, eg.GammaPulsar(run.directory / "postfit.par", found.psr.events))
            print(
                f"    run: {error:.2f} turns, {time.process_time() - began:.0f} s in all",
                *run.problems,
                flush=True,
            )
    print({name: verdicts.count(name) for name in sorted(set(verdicts))})
    print(f"CPU seconds: median {np.median(seconds):.0f}, most {max(seconds):.0f}")


def real(data: Path, folder: Path) -> None:
    """The early and the full solution are both ordinary runs from the published par file."""
    stem = data / "B1957+20" / "B1957+20"
    spider = f"{stem}_shoogle_input.par", f"{stem}_GPTA_DR1_wcut.fits", f"{stem}_shoogle_input.prof"
    for par, events, template in (write_demo_files(folder), spider):
        psr, plain = eg.GammaPulsar(par, events), folder / "plain.par"
        plain.write_text(re.sub(r"(?m)^(WX|ORBWAVE|OPV_|TN_).*\n", "", Path(par).read_text()))
        early = eg.GammaPulsar(plain, events, time_range=(None, psr.stoas[0] / DAY + 730.5))
        for own, name in ((psr, "full"), (early, "early")):
            quick_run(photon_model(own, template, None, NoiseOptions(), False), own, folder / psr.name / name)
        full, psr = (
            eg.load(folder / psr.name / "full"),
            eg.GammaPulsar(folder / psr.name / "early/postfit.par", events),
        )
        began = time.process_time()
        found = eg.extend(psr, folder / psr.name / "extended", template, progress=False)
        took = time.process_time() - began
        run = quick_run(found.model(), found.psr, folder / psr.name / "extended")
        folds = {"two years": psr, "extended.par": found.psr}
        h = {name: hmw(own.phases, own.weights) for name, own in folds.items()}
        h |= {
            name: hmw(own.phases, own.arrays["photon_weight"])
            for name, own in (("its run", run), ("full", full))
        }
        print(
            psr.name,
            *(f"{name}: H = {value:.0f};" for name, value in h.items()),
            f"{took:.0f} s",
            *run.problems,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--where", type=float, default=0.0)
    parser.add_argument("--dim", type=float, default=1.0)
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--real", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("enterprise_gamma").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if args.real:
            real(args.data, Path(folder))
        else:
            mocks(
                args.data,
                range(args.first, args.first + args.count),
                args.where,
                args.dim,
                args.fit,
                Path(folder),
            )


if __name__ == "__main__":
    main()
