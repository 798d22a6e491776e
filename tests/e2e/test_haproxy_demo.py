"""drive between a real Prometheus and a real HAProxy, judged by what the demo's client counted."""

import json
import sys

import pytest

from harness import BUILD_DIR, SOURCE_DIR, run


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    report = tmp_path_factory.mktemp("demo") / "report.json"
    result = run(sys.executable, "-B", SOURCE_DIR / "deploy/demo/haproxy.py", BUILD_DIR / "bin",
                 "--report", report, timeout=800)
    print(result.stdout)
    assert result.returncode == 0, result.stderr
    return json.loads(report.read_text())


def test_a_healthy_release_is_promoted_to_all_traffic(seen):
    assert (seen["healthy"]["exit_code"], seen["healthy"]["final_share"]) == (0, 1)


def test_a_broken_release_is_taken_to_zero_within_its_budget(seen):
    broken = seen["broken"]
    assert (broken["exit_code"], broken["final_share"]) == (11, 0)
    assert 0 < broken["extra_errors"] < broken["budget"]
