"""``extend``: from a par file that folds some of the photons to one that folds them all."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from enterprise_gamma import files, notices
from enterprise_gamma.data.events.templates import Template, check_template, read_template
from enterprise_gamma.data.priors import read_priors
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.photons.extension import start, wording
from enterprise_gamma.photons.extension.growth import Growth
from enterprise_gamma.photons.extension.output import Glitch, Written
from enterprise_gamma.photons.extension.reference import PlainFold
from enterprise_gamma.photons.extension.track import Stream
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.results.directory import MANIFEST, locked, writing
from enterprise_gamma.results.store import read_arrays
from enterprise_gamma.sampler.workers import progress_bar
from enterprise_gamma.types import PathLike, Saved

PAR, STATE = "extended.par", "extension.npz"
FORMAT, VERSION = "enterprise_gamma.extension", 1


@dataclass(frozen=True, eq=False)
class Extension:
    """What ``extend`` found.

    Attributes
    ----------
    psr : the photons that were connected, folded with the par file ``path``.
    held, span : the first and last MJD that the given par file folds, and that the new one does.
    glitches : those that were added.
    problems : where it stopped short, and where the turn count is in doubt. A run on ``psr`` has them too.
    """

    psr: GammaPulsar
    path: Path
    held: tuple[float, float]
    span: tuple[float, float]
    glitches: tuple[Glitch, ...]
    problems: tuple[str, ...]
    template: Template | None
    priors: PathLike | None

    def model(self, energy_dependent: bool = False, noise: NoiseOptions | None = None) -> type:
        """Timing and profile, with the spin and orbital noise that the new par file has wave terms for."""
        noise = noise or NoiseOptions()
        for name, series in (("red_noise", self.psr.spin_series), ("opv", self.psr.orbit_series)):
            noise = noise if series is None or getattr(noise, name) else replace(noise, **{name: True})
        return photon_model(self.psr, self.template, self.priors, noise, energy_dependent)


def extend(
    psr: GammaPulsar,
    outdir: PathLike,
    template: PathLike | Template | None = None,
    priors: PathLike | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Extension:
    """Find the stretch that the pulsar's par file folds, and follow the phase from there to both ends of the data.

    Timing noise, orbital variations and glitches are added as the photons need them. The result is written to
    ``extended.par`` in ``outdir``, which may then take the run too. ``template`` is the profile to start from, and
    ``priors`` a file of timing priors. Nothing is random.

    ``resume`` goes on from the last round that was saved there, and ``overwrite`` starts again.
    """
    if not isinstance(psr, GammaPulsar) or not psr.is_photon.all():
        raise InputError(
            f"A solution is extended with photons alone: give an eg.GammaPulsar without radio TOAs (--tim), and add "
            f"those to a fit of the {PAR} that results."
        )
    shape = template if template is None or isinstance(template, Template) else read_template(template)
    if shape:
        check_template(shape, "The template" if shape is template else template)
    timing, directory = {} if priors is None else read_priors(priors).timing, Path(outdir)
    parts = psr.parfile, psr.events.met.tobytes(), psr.weights.tobytes(), shape, timing
    identity = hashlib.sha256(repr(parts).encode()).hexdigest()
    with threadpool_limits(1):
        _saved(directory, psr, identity, resume, overwrite)
        index = start.heaviest(psr.weights)
        reference = PlainFold(psr, index, start.folded_stretch(psr, index, shape), timing)
        with locked(directory):
            saved = _saved(directory, psr, identity, resume, overwrite)
            state = saved or Growth.begin(reference, shape).save()
            growth, state = _grow(reference.stream, shape, state, directory, identity, progress)
            doubts = growth.finish()
            written = Written(reference, growth.fit)
            found = psr._revised(written.text, str(directory / PAR), written.kept)
            told, problems = wording.account(written, found), wording.problems(growth, written, doubts)
            text = written.text + "".join(f"# {line}\n" for line in told + problems)
            with writing(directory):
                _save(directory, state, identity, text)
                files.write_text(directory / PAR, text)
    for line in told:
        notices.notify(line)
    for line in problems:
        notices.warn(line)
    found.notices = [line for line in psr.notices if "add --extend" not in line] + found.notices + told
    found.problems = tuple(problems)
    held, span = psr.stoas[index[reference.held]][[0, -1]] / 86400, found.stoas[[0, -1]] / 86400
    dates = (float(held[0]), float(held[1])), (float(span[0]), float(span[1]))
    return Extension(found, directory / PAR, *dates, written.glitches, found.problems, shape, priors)


def _grow(
    stream: Stream, template: Template | None, state: Saved, directory: Path, identity: str, progress: bool
) -> tuple[Growth, Saved]:
    """Make rounds until none is left. Each starts from what was saved, so that resuming changes nothing."""
    with progress_bar("Extending" * progress, len(stream.times)) as bar:
        while True:
            with writing(directory):
                _save(directory, state, identity, "")
            track = (growth := Growth.restore(stream, template, state)).track
            found = f", {len(track.glitches)} glitch(es)" * bool(track.glitches)
            bar.set_postfix_str(
                f"MJD {stream.mjd(track.first):.0f} to {stream.mjd(track.last):.0f}{found}", False
            )
            bar.update(track.rows.stop - track.rows.start - bar.n)
            if not growth.advance():
                return growth, state
            state = growth.save()


def _save(directory: Path, state: Saved, identity: str, text: str) -> None:
    """With the checksums of the par file that is there and of the ``text`` to come, so that a kill harms neither."""
    there = [files.checksum(directory / PAR)] if (directory / PAR).exists() else []
    checksums = [*there, hashlib.sha256(text.encode()).hexdigest()]
    record = {"format": FORMAT, "version": VERSION, "identity": identity, "checksums": checksums}
    with files.atomic(directory / STATE) as stream:
        np.savez(
            stream, allow_pickle=False, **(state | {name: np.array(own) for name, own in record.items()})
        )


def _saved(directory: Path, psr: GammaPulsar, identity: str, resume: bool, overwrite: bool) -> Saved | None:
    """The state to go on from, if any. Refuses to go on if that would cost the user a file."""
    if resume and overwrite:
        raise RunError("Choose one of resume and overwrite.")
    if Path(psr.par.source).resolve() == (directory / PAR).resolve():
        raise RunError(
            f"{psr.par.source} is an input, and would be replaced: copy it, or use another directory."
        )
    has_state = (directory / STATE).exists()
    if has_state and not (resume or overwrite):
        raise RunError(
            f"{directory} already holds an extension: add resume=True (--resume) to go on, or overwrite=True "
            "(--overwrite) to replace it."
        )
    if (directory / MANIFEST).exists() and not (has_state or overwrite):
        raise RunError(
            f"{directory} holds a run that was not extended: use another directory, or add overwrite=True "
            "(--overwrite) to replace it."
        )
    saved = read_arrays(directory / STATE) if has_state else {}
    if has_state and (str(saved.get("format")) != FORMAT or saved["version"] > VERSION):
        raise RunError(
            f"{directory / STATE} is not of this version of enterprise_gamma: upgrade, or use another directory."
        )
    if (directory / PAR).exists() and files.checksum(directory / PAR) not in saved.get("checksums", ()):
        raise RunError(
            f"{directory / PAR} is your own file, or was edited: move it, or use another directory."
        )
    if saved and resume and saved["identity"] != identity:
        raise RunError(
            f"{directory} holds the extension of another par file, photons, template or priors: give the same ones, "
            "or start again with overwrite=True (--overwrite)."
        )
    return saved if saved and resume else None
