"""GET /metrics."""

import re

import pytest

from harness import SOURCE_DIR, refusal, run, stage_report, wait_until


def scrape(server):
    lines = server.http("/metrics").text.splitlines()
    return {name: float(value) for name, value in
            (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))}


def test_promtool_accepts_the_metrics_and_the_manual_lists_them(server):
    server.create()
    server.http("/healthz")
    text = server.http("/metrics").text
    result = run("promtool", "check", "metrics", stdin=text)
    assert result.returncode == 0, result.stdout + result.stderr
    manual = (SOURCE_DIR / "docs/operations.md").read_text()
    assert [name for name in re.findall(r"# TYPE (\S+)", text) if f"`{name}`" not in manual] == []


def test_calls_over_both_protocols_and_commits_are_counted(server):
    server.create()
    server.call("RecommendRamp", {"experiment_id": "checkout"})
    server.post("RecommendRamp", {"experiment_id": "checkout"})
    refusal(server.call, "RecommendRamp", {"experiment_id": "absent"})
    metrics = scrape(server)
    assert metrics['rampart_calls_total{method="RecommendRamp",code="ok"}'] == 2
    assert metrics['rampart_calls_total{method="RecommendRamp",code="not_found"}'] == 1
    assert metrics['rampart_call_duration_seconds_bucket{method="RecommendRamp",le="+Inf"}'] == 3
    assert metrics['rampart_call_duration_seconds_sum{method="RecommendRamp"}'] > 0
    assert metrics["rampart_ready"] == 1
    wait_until(lambda: scrape(server)["rampart_committed_entries_total"] == 1)


def test_an_experiments_series_follow_it_and_go_with_it(server):
    server.create()
    server.call("RecordStage", stage_report("checkout", 1, effect=-0.5))
    status = server.call("GetExperiment", {"experiment_id": "checkout"}).experiment.status
    metrics = scrape(server)
    for name, value in [("treatment_ratio", status.treatment_fraction), ("recorded_stages", 1),
                        ("budget_remaining_ratio", status.remaining_budget_fraction)]:
        series = f'rampart_experiment_{name}{{experiment="checkout"}}'
        assert metrics[series] == pytest.approx(value)

    server.call("StopRollout", {"experiment_id": "checkout", "reason": "errors"})
    metrics = scrape(server)
    assert [name for name in metrics if name.startswith("rampart_experiment_verdict")] == [
        'rampart_experiment_verdict{experiment="checkout",verdict="roll_back"}']
    assert metrics['rampart_experiments{verdict="roll_back"}'] == 1

    server.call("DeleteExperiment", {"experiment_id": "checkout"})
    assert not [name for name in scrape(server) if "checkout" in name]


def test_the_experiments_written_last_get_the_series(start_server):
    server = start_server("--metrics-experiments", "2")
    for name in "abcd":
        server.create(name)
    server.call("RecordStage", stage_report("a", 1))
    assert set(re.findall(r'experiment="(\w+)"', server.http("/metrics").text)) == {"a", "d"}
    assert scrape(server)["rampart_experiments_omitted"] == 2


def test_callers_cannot_add_series_by_inventing_paths(server):
    for number in range(20):
        server.http(f"/invented-{number}")
    assert {name: count for name, count in scrape(server).items() if "http_responses" in name} == {
        'rampart_http_responses_total{route="other",status="404"}': 20}
