"""The documented Python client completes a rollout against a real server."""

import sys

from harness import SOURCE_DIR, STUBS_DIR, advice_pb2, run


def roll_out(server, *arguments):
    return run(sys.executable, "-B", SOURCE_DIR / "client/python/rollout.py", "--server",
               server.address, *arguments, env={"PYTHONPATH": str(STUBS_DIR)})


def status(server):
    return server.call("GetExperiment", {"experiment_id": "python-example"}).experiment.status


def test_a_harmless_release_is_promoted(server):
    result = roll_out(server)
    assert result.returncode == 0, result.stdout + result.stderr
    assert status(server).verdict == advice_pb2.VERDICT_PROMOTE
    assert len(result.stdout.splitlines()) == status(server).recorded_stages + 1


def test_a_harmful_release_is_rolled_back_within_its_budget(server):
    assert roll_out(server, "--error-rate", "0.1").returncode == 1
    assert status(server).verdict == advice_pb2.VERDICT_ROLL_BACK
    assert 0 < status(server).remaining_budget_fraction < 1


def test_a_refusal_is_reported_without_a_traceback(server):
    result = roll_out(server, "--id", "not an id")
    assert result.returncode == 2
    assert result.stderr.startswith("INVALID_ARGUMENT: ")
