"""MODEL_GENERAL and RecommendRampFromDraws through a real server."""

import concurrent.futures
import random

import pytest

from harness import advice_pb2, experiment, refusal, stage_report, wait_until
from postgres import Postgres

CHECKOUT = {"experiment_id": "checkout"}


def answers(server):
    return server.call("RecommendRamp", CHECKOUT), server.call("EstimateRemainingBudget", CHECKOUT)


def combined(metric_count, **general):
    metrics = [{"name": f"m{i}", "direction": "DIRECTION_HIGHER_IS_BETTER", "baseline_mean": 10,
                "baseline_variance": 25} for i in range(metric_count)]
    return {"experiment": experiment(model="MODEL_GENERAL", metrics=metrics,
                                     general={"budget": 50_000, **general})}


def combined_stage(metric_count, stage, covariance=5):
    arms = stage_report("checkout", stage)["metrics"][0]
    return {**CHECKOUT, "stage": stage,
            "metrics": [{**arms, "name": f"m{i}"} for i in range(metric_count)],
            "covariances": [{"first_metric": f"m{i}", "second_metric": f"m{j}",
                             "control": covariance, "treatment": covariance}
                            for j in range(metric_count) for i in range(j)]}


def follow(server, effect):
    """Follows the advice to a verdict. Returns it and the units that were treated."""
    server.create(model="MODEL_GENERAL")
    treated = []
    while (advice := answers(server)[0]).verdict == advice_pb2.VERDICT_CONTINUE:
        treated.append(advice.safe_units)
        server.call("RecordStage", stage_report("checkout", advice.stage, treated[-1], effect))
    return advice.verdict, treated


def test_a_good_release_reaches_the_cap_and_is_promoted(server):
    verdict, treated = follow(server, effect=1)
    assert verdict == advice_pb2.VERDICT_PROMOTE
    assert treated[0] < 100 and treated[-1] == 5000


def test_a_harmful_release_is_rolled_back_within_its_budget(server):
    verdict, treated = follow(server, effect=-2)
    assert verdict == advice_pb2.VERDICT_ROLL_BACK
    assert 2 * sum(treated) < 5000
    assert answers(server)[1].metrics[0].remaining == pytest.approx(5000 - 2 * sum(treated), abs=20)


@pytest.mark.parametrize("flags", [(), ("--snapshot-every", "1")], ids=["journal", "snapshots"])
def test_answers_are_the_same_across_calls_and_restarts(start_server, flags):
    server = start_server(*flags)
    server.call("CreateExperiment", combined(3, cost="COST_LOSS_AVERSE", seed=7))
    server.call("RecordStage", combined_stage(3, 1))
    server.call("ReviseTreatment", {**CHECKOUT, "reason": "a fix"})
    server.call("RecordStage", combined_stage(3, 2))
    server.call("UpdateExperiment", {"experiment": {**CHECKOUT, "general": {"budget": 40_000}}})
    before = answers(server)
    assert before[0].safe_units > 0 and before[1].metrics[0].name == "cost"
    assert answers(server) == before
    server.kill()
    assert answers(server.start()) == before
    assert answers(server.restart()) == before


def test_replicas_give_the_same_answers(start_server):
    with Postgres() as postgres:
        first, second = (start_server("--postgres", postgres.url) for _ in range(2))
        first.call("CreateExperiment", combined(2, cost="COST_WORST_METRIC"))
        second.call("RecordStage", combined_stage(2, 1))
        assert answers(first) == answers(second)
        assert answers(first)[1].recorded_stages == 1
        first.stop()
        second.stop()


def test_impossible_covariances_and_too_many_draws_are_refused(server):
    code, message = refusal(server.call, "CreateExperiment",
                            combined(3, cost="COST_WEIGHTED_SUM", draws=200_001))
    assert code == "INVALID_ARGUMENT" and "general.draws" in message
    server.call("CreateExperiment", combined(3, cost="COST_WEIGHTED_SUM"))
    before = answers(server)
    code, message = refusal(server.call, "RecordStage", combined_stage(3, 1, covariance=-20))
    assert code == "INVALID_ARGUMENT" and "covariances" in message
    assert answers(server) == before


def test_slow_draws_respect_deadlines_and_do_not_hold_up_other_calls(server):
    server.create("cheap")
    server.call("CreateExperiment", combined(8, cost="COST_WORST_METRIC", draws=200_000))
    reply = server.post("RecordStage", combined_stage(8, 1), headers={"connect-timeout-ms": "20"})
    assert reply.json()["code"] == "deadline_exceeded"
    assert answers(server)[1].recorded_stages == 0

    stages = iter(range(1, 100_000))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        slow = pool.submit(server.call, "RecordStage", combined_stage(8, 1))

        def cheap_calls_until_done():
            server.call("RecordStage", stage_report("cheap", next(stages), treated=0))
            answers(server)
            return slow.done()

        wait_until(cheap_calls_until_done, "the slow stage")
    assert not slow.result().already_recorded
    # Had they queued behind the draws, only a round or two would have got through.
    assert next(stages) > 5


def draws(count, **fields):
    normal = random.Random(1).gauss
    return {"unit_gain_means": [normal(0, 0.1) for _ in range(count)],
            "unit_gain_variances": [0] * count, "budget": 1000, "stage_tolerance": 0.01,
            "population": 100_000, **fields}


def test_own_draws_give_cantellis_size_less_their_error(shared_server):
    reply = shared_server.call("RecommendRampFromDraws", draws(40_000))
    exact = 1000 / (0.1 * 99**0.5)
    assert reply.nominal_units == pytest.approx(exact, rel=0.01)
    assert 0.97 * exact < reply.safe_units < reply.nominal_units
    assert not reply.too_few_draws and reply.surviving_draws == 40_000
    assert reply.treatment_fraction == reply.safe_units / 100_000


def test_own_draws_that_are_too_few_or_all_spent_say_so(shared_server):
    few = shared_server.post("RecommendRampFromDraws", draws(50)).json()
    assert few["too_few_draws"] and int(few["safe_units"]) < 0.9 * int(few["nominal_units"])
    spent = shared_server.post("RecommendRampFromDraws", draws(50, past_gains=[-1000] * 50)).json()
    assert (spent["treatment_fraction"], spent["surviving_draws"]) == (0, 0)


def test_own_draws_with_a_bad_number_are_refused_by_name(shared_server):
    code, message = refusal(shared_server.call, "RecommendRampFromDraws",
                            draws(2, past_gains=[0, "NaN"]))
    assert code == "INVALID_ARGUMENT" and "past_gains[1]" in message
