"""The two general samplers, against quadrature."""

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.model.parameters import Block, coordinates
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.moves.hamiltonian import Hamiltonian
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Metropolis


def assert_moments(draws, x, y, density):
    """First and second moments lie within four standard errors of those on the grid."""
    found = np.column_stack([draws, draws**2, draws.prod(axis=1)])
    truth = [np.sum(moment * density) / density.sum() for moment in (x, y, x * x, y * y, x * y)]
    ess = diagnose(found[None], range(5)).ess
    assert ess.min() > 1000
    assert np.abs((found.mean(axis=0) - truth) / found.std(axis=0) * np.sqrt(ess)).max() < 4


def test_metropolis_follows_a_curved_ridge_under_a_bounded_prior():
    def ridge(x, y):
        return -0.5 * (x**2 + ((y - x**2) / 0.2) ** 2)

    params = [parameter.Uniform(-1, 3)("x"), parameter.LinearExp(-1, 2)("y")]
    proposal = BlockProposal(Block(coordinates(params), params), np.array([4.0, 3.0]))
    sampler, rng, values, draws = Metropolis([proposal]), np.random.default_rng(0), {"x": 2.0, "y": 0.0}, []
    for step in range(5000):
        proposal.adapting = step < 600
        values = sampler.run(values, lambda v: ridge(v["x"], v["y"]), rng, 3)
        draws.append([values["x"], values["y"]])
        if step in (199, 599):
            proposal.tune()
    x, y = np.meshgrid(np.linspace(-1, 3, 1601)[1::2], np.linspace(-1, 2, 1601)[1::2])
    assert_moments(np.array(draws[600:]), x, y, np.exp(ridge(x, y)) * 10**y)


def test_hamiltonian_bounces_off_walls_and_corrects_for_the_remainder():
    def remainder(u):
        return -0.1 * np.sum(u**4) + u[0] * u[1] / 2, -0.4 * u**3 + u[::-1] / 2

    walls = np.array([[1.0, 0.0, -0.3], [-1.0, -1.0, 2.0]])
    sampler, rng, u, draws = Hamiltonian(), np.random.default_rng(0), np.array([1.0, 0.0]), []
    for _ in range(8000):
        new = sampler.path(u, remainder, rng, walls=walls)
        u = u if new is None else new.u
        draws.append(u)
    x, y = np.meshgrid(np.linspace(0.3, 5, 2001)[1::2], np.linspace(-5, 2, 2001)[1::2])
    density = np.exp(-0.5 * (x**2 + y**2) - 0.1 * (x**4 + y**4) + x * y / 2) * (x + y < 2)
    assert_moments(np.array(draws), x, y, density)


def test_hamiltonian_tries_again_in_shorter_steps_where_the_usual_ones_diverge():
    def remainder(u):
        stiffness = np.exp(-2 * u[0])
        return -0.5 * u[1] ** 2 * stiffness, np.array([u[1] ** 2 * stiffness, -u[1] * stiffness])

    sampler, rng, u, draws = Hamiltonian(), np.random.default_rng(0), np.array([-1.5, 0.0]), []
    sampler.tuning["angle"] = np.array(1.0)
    with np.errstate(all="ignore"):
        for _ in range(20_000):
            new = sampler.path(u, remainder, rng)
            u = u if new is None else new.u
            draws.append(u)
    x, y = np.meshgrid(np.linspace(-5, 6, 2001)[1::2], np.linspace(-6, 6, 6001)[1::2])
    assert_moments(np.array(draws), x, y, np.exp(-0.5 * (x**2 + y**2 * (1 + np.exp(-2 * x)))))
