"""The parts of the search, and that it finds nothing where there is nothing."""

import numpy as np
import pytest
from enterprise_extensions import blocks

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions import stretches
from enterprise_gamma.photons.solutions.known import OUTSIDE
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.simulation.photons import TEMPLATE, photon_pulsar
from tests.photons.solutions import cases


def prepared(pta):
    job = PulsarJob(pta.exact[0][0])
    job.prepare(rng := np.random.default_rng(1))
    return job.model, job.model.find(PhotonRows, job.model.start), job.chain(rng).state


def test_a_scan_is_the_likelihood_of_its_stretch_moved_as_one():
    model = cases.gap(7, cases.UNLIKE).pta.exact[0][0]
    rows, state = model.find(PhotonRows, model.start), State(model.start, np.zeros(1))
    peaks, late = rows.signal.start, cases.days_of(model.psr) > 1000
    (partition,) = stretches.partitions(model, rows, peaks, [])
    assert not set(partition.labels[late]) & set(partition.labels[~late])
    scans = stretches.scans(rows, rows.flat(rows.phases(state)), peaks, partition)
    for shift in (0, 40, 778, 1270):
        moved = rows.moved(state, np.array([0, -shift / stretches.BINS]))
        exact = [rows.signal_in((partition.labels == n) & partition.kept, moved) for n in range(len(scans))]
        assert scans[:, shift] == pytest.approx(exact, abs=0.5, rel=0.01)


def test_of_the_copies_that_whole_turns_make_only_the_nearest_to_the_par_file_is_allowed():
    model, rows, state = prepared(cases.glitches(3, (3100, 3400)).pta)
    found = rows.solutions
    assert len(found) == 4
    assert np.abs((found.origin + found.offsets[:, :-1]) @ model.frame.matrix.T).max() <= 0.5
    for turns in ([1, 0], [-2, 3]):
        copy = rows.moved(state, turns @ found.turns)
        assert model.coefficients(copy.z - state.z) == pytest.approx(turns, abs=1e-9)
        assert model.log_likelihood(copy) == pytest.approx(model.log_likelihood(state), abs=1e-3)
        assert rows.solution(copy.z) == OUTSIDE and model.log_prior(copy) == -np.inf


def test_the_demo_has_one_solution(tmp_path):
    par, events, template = write_demo_files(tmp_path)
    signals = eg.TimingModel() + eg.PhotonProfile(template) + blocks.red_noise_block(components=10)
    assert prepared(eg.PTA([signals(eg.GammaPulsar(par, events))]))[1].solutions is None


@pytest.mark.parametrize(("seed", "count"), [(3, 400), (4, 600)])
def test_noise_that_lines_up_a_faint_pulsars_photons_by_chance_is_given_no_weight(seed, count):
    limit = blocks.common_red_noise_block(prior="uniform", gamma_val=13 / 3, components=10, name="gw")
    psr = photon_pulsar(seed, count=count, weight=0.2).psr
    found = prepared(eg.PTA([(eg.TimingModel() + eg.PhotonProfile(TEMPLATE) + limit)(psr)]))[1].solutions
    assert found is None or found.weights[0] > 0.99
