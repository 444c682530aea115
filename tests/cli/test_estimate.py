"""The time that `check` expects follows the search's settings."""

import re

from support import PRIORS, attempt


def expected_seconds(settings):
    done = attempt("check", settings)
    assert done.returncode == 0, done.stderr
    return int(re.search(r"of the order of (\d+) s to fit", done.stdout)[1])


def test_a_far_larger_swarm_takes_longer(tiny):
    few = expected_seconds(tiny | PRIORS)
    many = expected_seconds(tiny | PRIORS | {"search.particles": 4000, "search.generations": 4000})
    assert many > 30 * few
