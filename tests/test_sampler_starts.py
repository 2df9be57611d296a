"""Warm starts of the dimod sampler."""

import dimod
import pytest

from pyomo_sdqp.dimod import SDQPSampler

MODEL = dimod.generators.ran_r(1, 70, seed=0)
MODEL.relabel_variables({i: f"s{i}" for i in range(70)})
POOR = {"polish": False, "samples": 1, "prove": False}


@pytest.fixture(scope="module")
def best():
    return SDQPSampler().sample(MODEL, prove=False).first


def sample_set(best):
    """In another order, with energies of another model that rank the best sample last."""
    samples = [dict.fromkeys(best.sample, 1), dict(best.sample)]
    return dimod.SampleSet.from_samples([sample | {"extra": 1} for sample in samples], "SPIN", [0, 1])


STARTS = {
    "sample set": lambda best: {"warmstart": sample_set(best)},
    "other vartype": lambda best: {"warm_start": sample_set(best).change_vartype("BINARY")},
    "initial states": lambda best: {"initial_states": [dict.fromkeys(MODEL.variables, 1), dict(best.sample)]},
    "mapping": lambda best: {"warmstart": best.sample},
    "vector": lambda best: {"warmstart": [best.sample[label] for label in MODEL.variables]},
}


@pytest.mark.parametrize("start", STARTS)
def test_the_best_sample_is_the_start(start, best):
    cold, warm = (SDQPSampler().sample(MODEL, **POOR, **more).first.energy for more in ({}, STARTS[start](best)))
    assert cold > warm == best.energy


def test_a_start_that_lacks_values_is_an_error(best):
    with pytest.raises(ValueError, match="no value for s3$"):
        SDQPSampler().sample(MODEL, warmstart=dimod.drop_variables(sample_set(best), ["s3"]))
    with pytest.raises(ValueError, match="no sample"):
        SDQPSampler().sample(MODEL, warmstart=sample_set(best).truncate(0))


def test_an_unknown_keyword_draws_dimod_s_warning():
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning, match="num_reads"):
        assert SDQPSampler().sample_ising({"a": 1}, {}, num_reads=10, warmstart=False).first.energy == -1
