"""The C++ library's calls that the command does not make, and its example in docs/command.md."""

import pytest
from google.protobuf import text_format

from harness import BUILD_DIR, make_request, run, stage_report
from tools import output_of

CALL = BUILD_DIR / "tests/bin/client_call"
EXAMPLE = BUILD_DIR / "tests/bin/client_example"
DRAWS = {"unit_gain_means": [(draw % 41 - 20) / 20 for draw in range(2000)],
         "unit_gain_variances": [10] * 2000, "budget": 500, "stage_tolerance": 0.01,
         "population": 10000}


def through_the_library(server, method, request):
    """The reply, which must be the one that a plain gRPC client gets."""
    expected = server.call(method, request)
    text = output_of(CALL, server.address, method, make_request(method, request))
    assert text_format.Parse(text, type(expected)()) == expected
    return expected


def test_a_stage_is_sized_from_draws(server):
    assert 0 < through_the_library(server, "RecommendRampFromDraws", DRAWS).safe_units < 5000


def test_a_refusal_keeps_the_servers_code_and_message(server):
    method = "RecommendRampFromDraws"
    result = run(CALL, server.address, method, make_request(method, {**DRAWS, "budget": -1}))
    assert result.returncode == 1
    assert result.stderr.startswith("INVALID_ARGUMENT: budget")


@pytest.mark.parametrize("method, request_fields", [
    ("ListExperiments", {}), ("ListStages", {"experiment_id": "checkout"}),
    ("ListHistory", {"experiment_id": "checkout"})])
def test_a_list_can_be_read_a_page_at_a_time(server, method, request_fields):
    server.create("checkout")
    server.create("search")
    for stage in (1, 2):
        server.call("RecordStage", stage_report("checkout", stage))
    first = through_the_library(server, method, {**request_fields, "page_size": 1})
    assert first != through_the_library(
        server, method, {**request_fields, "page_size": 1, "page_token": first.next_page_token})


def test_the_documented_program_prints_the_next_share(server):
    assert "NOT_FOUND" in run(EXAMPLE, server.address, "checkout").stderr
    share = server.create("checkout").status.treatment_fraction
    assert float(output_of(EXAMPLE, server.address, "checkout")) == pytest.approx(share, rel=1e-5)
