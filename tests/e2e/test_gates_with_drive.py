"""The whole loop: a stand-in controller asks the gates while `rampart drive` reads Prometheus."""

import time

import pytest

from controllers import BASE_ERROR_RATE, Argo, Flagger, create_template, status
from harness import wait_until
from test_drive import all_pods, rig  # noqa: F401 (fixtures)

BUDGET = 600


@pytest.mark.parametrize("controller, error_rate",
                         [(Argo, BASE_ERROR_RATE), (Flagger, BASE_ERROR_RATE), (Flagger, 0.2)])
def test_a_release_ends_as_its_measured_errors_deserve(rig, controller, error_rate):  # noqa: F811
    create_template(rig.server, BUDGET, planned_stages=30, stage_population=8000)
    rig.pods.set(control={"ok": 0}, treatment={"ok": 0})
    drive = rig.drive(experiment=None, apply=None, revisions_of="checkout")
    drive.wait_for("waiting for a revision")
    release = controller(rig.server, "a")
    rig.pods.error_rates["control"] = BASE_ERROR_RATE
    rig.flow(error_rate, share=lambda: release.weight / 100)

    def tick():
        release.tick()
        time.sleep(0.1)
        return release.finished

    wait_until(tick, "the end of the release", timeout=240)
    assert release.promoted == (error_rate == BASE_ERROR_RATE)
    assert status(rig.server, "a").recorded_stages > 0
    assert rig.pods.counters["treatment"]["error"] < BUDGET
