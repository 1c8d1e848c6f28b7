import numpy as np
import pytest

from mincover import ks
from mincover.ks.identity import repetitions


@pytest.fixture(scope="module")
def patterns():
    return ks.load_catalogue()[:300]


def as_catalogue(orbit):
    return ks.Catalogue([orbit.kind], [orbit.period], [orbit.shift], [orbit.step], [orbit.state])


@pytest.mark.parametrize("index", [5, 7, 20, 90])
def test_a_spoilt_orbit_converges_back_from_another_phase_and_mirror_image(patterns, index):
    laps = patterns.trajectory(index, repeats=2)
    steps = len(laps) // 2
    path = ks.reflect(laps[17 : 18 + steps]).round(3)
    guess = ks.Guess(path, patterns.period[index], -patterns.shift[index], patterns.kind[index])
    found = as_catalogue(ks.converge(guess))
    assert found.closure_error()[0] < 1e-6
    assert ks.match_orbits(found, patterns).tolist() == [index]


@pytest.mark.parametrize(("modes", "step"), [(15, 0.5), (15, 0.02), (31, 0.25), (63, 0.25)])
def test_an_orbit_converges_under_another_discretisation(patterns, modes, step):
    path = np.pad(patterns.trajectory(20), ((0, 0), (0, modes - 15)))
    guess = ks.Guess(path, patterns.period[20], patterns.shift[20], patterns.kind[20])
    found = as_catalogue(ks.converge(guess, step))
    assert found.closure_error()[0] < 1e-6
    assert found.period[0] == pytest.approx(guess.period, rel=0.01)


def test_repeats_and_steady_states_are_recognised(patterns):
    assert repetitions(patterns.trajectory(7)[:-1]) == 1
    assert repetitions(patterns.trajectory(7, repeats=10)[:-1]) == 10
    assert repetitions(ks.integrate(patterns.state[3], 20, 0.01)) == 0


def test_a_hopeless_guess_gives_none():
    noise = np.random.default_rng(0).normal(size=(200, 30)).view(complex)
    assert ks.converge(ks.Guess(100 * noise, 50.0, 0.0, "rpo")) is None


def test_a_bad_guess_names_its_cause(patterns):
    with pytest.raises(ValueError, match="kind"):
        ks.converge(ks.Guess(patterns.trajectory(5), 10.0, 0.0, "wave"))
    with pytest.raises(ValueError, match="period"):
        ks.converge(ks.Guess(patterns.trajectory(5), 0.0, 0.0, "ppo"))


def test_a_recurrence_of_an_orbit_is_its_period_and_shift(patterns):
    index = patterns.nearest(16.3, "rpo")
    best = ks.recurrences(patterns.trajectory(index, 3), patterns.step[index], 10, 20)[0]
    assert (best.kind, best.period) == ("rpo", pytest.approx(patterns.period[index]))
    assert (best.shift - patterns.shift[index] + 11) % 22 == pytest.approx(11, abs=1e-3)


def test_a_glued_orbit_has_about_the_sum_of_its_parents_periods(patterns):
    short = patterns[5:25]
    laps = list(short.trajectories(repeats=2))
    guesses = [
        guess
        for i in range(len(short))
        for j in range(i)
        for guess in ks.glue(laps[i], laps[j], short.period[i] + short.period[j], radius=0.02)
    ]
    closest = sorted(guesses, key=lambda guess: guess.miss)[:10]
    changes = [orbit.period - g.period for g in closest if (orbit := ks.converge(g))]
    assert len(changes) >= 5
    assert np.median(np.abs(changes)) < 1


def test_twists_lead_to_other_orbits(patterns):
    reached = []
    for index in range(30, 60):
        for guess in ks.twists(patterns.trajectory(index, 2), patterns.period[index], reach=0.1):
            if (orbit := ks.converge(guess)) and repetitions(orbit.path) == 1:
                reached.append(ks.match_orbits(as_catalogue(orbit), patterns)[0] != index)
    assert sum(reached) >= 5
