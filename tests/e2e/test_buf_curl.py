"""An outside client, `buf curl`, over gRPC with reflection and over HTTP."""

import json

import pytest

from harness import NODE_MODULES, SOURCE_DIR, experiment, run, stage_report

BUF = NODE_MODULES / ".bin" / "buf"
OVER_GRPC = ["--protocol", "grpc", "--http2-prior-knowledge"]


def buf_curl(*arguments):
    result = run(BUF, "curl", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("protocol", ["grpc", "http"])
def test_buf_curl_takes_a_good_release_to_promotion(server, protocol):
    flags, address = {"grpc": (OVER_GRPC, server.address),
                      "http": (["--schema", SOURCE_DIR / "proto"], server.http_address)}[protocol]

    def call(method, request):
        return json.loads(buf_curl(*flags, "--data", json.dumps(request),
                                   f"http://{address}/rampart.v1.RampService/{method}"))

    call("CreateExperiment", {"experiment": experiment()})
    for stage in range(1, 11):
        advice = call("RecommendRamp", {"experiment_id": "checkout"})
        if advice["verdict"] != "VERDICT_CONTINUE":
            break
        call("RecordStage", stage_report("checkout", stage, int(advice["safeUnits"]), effect=1))
    assert (advice["verdict"], advice["treatmentFraction"]) == ("VERDICT_PROMOTE", 1)
    left = call("EstimateRemainingBudget", {"experiment_id": "checkout"})
    assert left["metrics"][0]["remaining"] > 5000


def test_reflection_describes_every_service_including_health(server):
    methods = buf_curl(*OVER_GRPC, "--list-methods", f"http://{server.address}").split()
    assert {"rampart.v1.RampService/RecordStage", "flagd.sync.v1.FlagSyncService/SyncFlags",
            "grpc.health.v1.Health/Check"} <= set(methods)
    reply = buf_curl(*OVER_GRPC, f"http://{server.address}/grpc.health.v1.Health/Check")
    assert json.loads(reply) == {"status": "SERVING"}
