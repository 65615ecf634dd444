import random

import numpy as np
import pytest

from polysearch.engine.fpkmc import Fpkmc
from polysearch.model.mesh import Mesh
from polysearch.studies.job import Job
from polysearch.studies.options import Options
from tests.studies.helpers import search


@pytest.mark.parametrize("goal", [{"runs": 3000}, {"precision": "4%"}])
def test_any_order_of_chunks_and_any_timing_give_the_same_runs(goal):
    problem = search()
    simulator, endings = Fpkmc(problem._system, Mesh()), set()
    for seed in range(4):
        chance, job, flying = random.Random(seed), Job(problem, Options.checked(seed=1, keep_runs=True, **goal)), []
        while not job.finished:
            while len(flying) < 12 and (runs := job.next_chunk(chance.uniform(1, 400), 3)):
                flying.append(runs)
            runs = flying.pop(chance.randrange(len(flying)))
            if chance.random() < 0.2:
                job.hand_back(runs)
            else:
                job.add(runs, *simulator.run(job.key, runs.start, len(runs), keep=True), seconds=len(runs))
            assert len(job._ahead) < 30
        assert np.array_equal(np.concatenate([kept.runs["run"] for kept in job.kept]), np.arange(job.runs))
        endings.add((job.runs, job.tally.time))
    assert len(endings) == 1
