"""Tuning is stored by name, and version 1 of the checkpoint, which numbered it, still resumes.

The tables are what each version wrote for these models. They must never change: a move that is added later has
no entry, and one that is renamed or given new parts needs a step in ``sampler.migration``.
"""

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.sampler.sweep import Sweep
from tests import small_models as models
from tests.radio_models import BACKENDS, Uniform, kernel_ecorr, plain, red

PLACES = {
    "photons": {
        1: "ProfileMove",
        2: "ProfileMove/Hamiltonian",
        7: "Metropolis/J0520+4000_red_noise_gamma,J0520+4000_red_noise_log10_A",
        10: "PosteriorApproximation/LaplaceApproximation",
        13: "HamiltonianMove/Hamiltonian",
        15: "JointMove/Hamiltonian",
    },
    "outliers": {
        3: "OutlierMove/Metropolis/P_L_log10_ecorr,P_efac",
        5: "OutlierMove/Metropolis/P_outlier_fraction",
        9: "Metropolis/P_red_noise_line_fraction",
        10: "Metropolis/P_red_noise_line_log10_rho",
        15: "Metropolis/P_red_noise_gamma,P_red_noise_log10_A",
    },
    "hermite": {
        2: "PosteriorApproximation/ScoreApproximation",
        4: "TransportWhiteMove/Metropolis/P_L_log10_ecorr,P_efac",
        7: "ShapeMove/Metropolis/P_hermite_alpha_3,P_hermite_alpha_4",
        13: "Metropolis/P_red_noise_gamma,P_red_noise_log10_A",
        15: "HamiltonianMove/Hamiltonian",
        18: "HermitePriorMove/Metropolis/P_red_noise_hermite_alpha_3",
    },
}


def pta_of(kind):
    if kind == "photons":
        return models.photons()
    psr, signals = eg.simulation.radio_pulsar(1, epochs=20, channels=2, name="P").psr, plain() + red()
    signals += kernel_ecorr(Uniform(-9, -5), selection=BACKENDS)
    if kind == "outliers":
        return eg.PTA([(signals + eg.OutlierMixture() + eg.SpectralLines())(psr)])
    return eg.PTA([(signals + eg.HermiteNoise((3, 4)) + eg.HermiteCoefficients(orders=(3,)))(psr)])


def sweep_of(kind, monkeypatch):
    """With ``refresh`` left out, so that a mark can stand for each part's tuning."""
    sweep = Sweep(pta_of(kind).exact[0][0])
    for part in sweep.family():
        monkeypatch.setattr(part, "refresh", lambda: None)
    return sweep


@pytest.mark.parametrize("kind", PLACES)
def test_each_place_of_version_1_reaches_its_part(kind, monkeypatch):
    sweep = sweep_of(kind, monkeypatch)
    sweep.restore({f"{place}.mark": np.array(place) for place in PLACES[kind]} | {"z": np.zeros(1)})
    marks = {
        int(value): key.removesuffix("/mark") for key, value in sweep.save().items() if key.endswith("mark")
    }
    assert marks == PLACES[kind]


def test_tuning_follows_its_move_when_the_sweep_changes(monkeypatch):
    sweep = sweep_of("hermite", monkeypatch)
    saved = {key: value + 1 for key, value in sweep.save().items()}
    sweep.moves.reverse()
    kept = saved.pop("HamiltonianMove/Hamiltonian/angle") - 1
    sweep.restore(saved)
    assert all(np.array_equal(sweep.save()[key], value) for key, value in saved.items())
    assert sweep.save()["HamiltonianMove/Hamiltonian/angle"] == kept
