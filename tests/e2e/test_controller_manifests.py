"""The example manifests for controllers, against published schemas and against each other."""

import pytest

from controllers import manifests
from harness import SOURCE_DIR
from tools import schema_errors


@pytest.mark.parametrize("folder", ["argo-rollouts", "gateway-api"])
def test_manifests_fit_their_published_schemas(folder):
    objects = [each for path in sorted((SOURCE_DIR / "deploy" / folder).glob("*.yaml"))
               for each in manifests(path)]
    assert objects
    assert schema_errors(objects) == [None] * len(objects)


def test_the_schemas_refuse_a_weight_that_is_not_whole():
    [rollout] = manifests("argo-rollouts/rollout.yaml")
    rollout["spec"]["strategy"]["canary"]["steps"][1]["setWeight"] = 0.5
    [route] = manifests("gateway-api/route.yaml")
    route["spec"]["rules"][0]["backendRefs"][1]["weight"] = 0.5
    for error in schema_errors([rollout, route]):
        assert "must be integer" in error


def test_every_argo_weight_and_the_promotion_follow_a_gate_that_asks_for_them():
    [rollout] = manifests("argo-rollouts/rollout.yaml")
    steps = rollout["spec"]["strategy"]["canary"]["steps"]
    weights = [0, *(step["setWeight"] for step in steps[1::2]), 100]
    gates = [{arg["name"]: arg.get("value") for arg in step["analysis"]["args"]}
             for step in steps[::2]]
    assert [(int(gate["from"]), int(gate["to"])) for gate in gates] == list(
        zip(weights, weights[1:]))


def test_every_flagger_hook_has_its_own_url_and_repeats_the_ladder():
    [canary] = manifests("flagger/canary.yaml")
    analysis = canary["spec"]["analysis"]
    assert "stepWeight" not in analysis
    for hook in analysis["webhooks"]:
        assert hook["url"].endswith(f"/gates/flagger/{hook['type']}")
        assert hook["metadata"]["step_weights"] == ",".join(map(str, analysis["stepWeights"]))
