"""Stand-ins for Argo Rollouts and Flagger that run the manifests in deploy/ against a real server.

They model what the real controllers' source does with each reply, the dangerous cases included.
Time is left out: a tick is one poll.
"""

import dataclasses
import json
import re
import urllib.parse

import yaml

from harness import SOURCE_DIR, TOKENS

STAGE_REQUESTS = 100_000
BASE_ERROR_RATE = 0.001


def manifests(path):
    return list(yaml.safe_load_all((SOURCE_DIR / "deploy" / path).read_text()))


def send(server, url, body, headers=None):
    """POSTs to the URL's path on `server`, whatever its host. None if nobody answers."""
    try:
        return server.http(urllib.parse.urlsplit(url).path, body, headers=headers, token="")
    except OSError:
        return None


def create_template(server, budget=2000, **settings):
    errors = {"name": "errors", "budget": budget, "direction": "DIRECTION_LOWER_IS_BETTER",
              "kind": "METRIC_KIND_BINARY", "baseline_mean": BASE_ERROR_RATE}
    server.call("CreateExperiment", {"experiment": {
        "experiment_id": "checkout", "planned_stages": 10, "stage_population": STAGE_REQUESTS,
        "metrics": [errors], **settings}})


def status(server, revision):
    return server.call("GetExperiment", {"experiment_id": f"checkout.{revision}"}).experiment.status


def experiment_ids(server):
    return [each.experiment_id for each in server.call("ListExperiments").experiments]


def remaining(server, revision):
    request = {"experiment_id": f"checkout.{revision}"}
    return server.call("EstimateRemainingBudget", request).metrics[0].remaining


def record(server, revision, weight, error_rate=BASE_ERROR_RATE):
    """Reports a stage as `rampart drive` would. Returns the errors that the canary added."""
    treated = STAGE_REQUESTS * weight / 100
    server.call("RecordStage", {
        "experiment_id": f"checkout.{revision}",
        "stage": status(server, revision).recorded_stages + 1,
        "metrics": [{"name": "errors",
                     "control": {"count": STAGE_REQUESTS - treated, "mean": BASE_ERROR_RATE},
                     "treatment": {"count": treated, "mean": error_rate}}]})
    return treated * (error_rate - BASE_ERROR_RATE)


def run(controller, error_rate=BASE_ERROR_RATE, stages=15, ticks_per_stage=8):
    """Runs a release to its end. Returns the weight of each stage and the errors added."""
    weights, loss = [], 0
    for _ in range(stages):
        for _ in range(ticks_per_stage):
            controller.tick()
        if controller.finished:
            break
        weights.append(controller.weight)
        if controller.weight:
            loss += record(controller.server, controller.revision, controller.weight, error_rate)
    return weights, loss


class AnalysisRun:
    """One run of a template with a single web metric. Its arguments are fixed at creation."""

    def __init__(self, template, arguments, token):
        values = {arg["name"]: token if "valueFrom" in arg else arg.get("value")
                  for arg in template["spec"]["args"]} | arguments
        assert all(isinstance(value, str) for value in values.values()), values
        [metric] = template["spec"]["metrics"]
        self.metric = json.loads(re.sub(r"\{\{args\.([\w-]+)\}\}", lambda arg: values[arg[1]],
                                        json.dumps(metric)))
        assert self.metric.get("count", float("inf")) >= self.metric.get("inconclusiveLimit", 0)
        self.phase = "Running"
        self.measurements = []
        self.result = None

    def _holds(self, condition):
        field, operator, text = re.fullmatch(r'result\.(\w+) ([=!]=) "(\w+)"', condition).groups()
        return (self.result.get(field) == text) == (operator == "==")

    def _measure(self, server):
        web = self.metric["provider"]["web"]
        assert web["method"] == "POST", "a body with GET is an error"
        headers = {header["key"]: header["value"] for header in web.get("headers", [])}
        reply = send(server, web["url"], web["jsonBody"], headers)
        if reply is None or not 200 <= reply.status <= 299:
            return "Error"
        try:
            self.result = json.loads(reply.body, parse_constant=int)
        except ValueError:
            return "Successful"  # The conditions are skipped.
        success, failure = self.metric.get("successCondition"), self.metric.get("failureCondition")
        if self._holds(failure) if failure else success and not self._holds(success):
            return "Failed"
        return "Successful" if not success or self._holds(success) else "Inconclusive"

    def _ends_with(self, outcome, times):
        return times > 0 and self.measurements[-times:] == [outcome] * times

    def poll(self, server):
        self.measurements.append(self._measure(server))
        count, limit = self.measurements.count, self.metric.get
        if count("Failed") > limit("failureLimit", 0):
            self.phase = "Failed"
        elif count("Inconclusive") > limit("inconclusiveLimit", 0):
            self.phase = "Inconclusive"
        elif self._ends_with("Error", limit("consecutiveErrorLimit", 4) + 1):
            self.phase = "Error"
        elif self._ends_with("Successful", limit("consecutiveSuccessLimit", 0)):
            self.phase = "Successful"
        elif len(self.measurements) - count("Error") >= limit("count", 0 if not limit("interval")
                                                              else float("inf")):
            self.phase = "Successful"
        return self.phase


class Argo:
    """A Rollout taking one revision through its steps."""

    def __init__(self, server, revision, token=TOKENS["write"]):
        self.server, self.revision, self.token = server, revision, token
        [rollout] = manifests("argo-rollouts/rollout.yaml")
        self.canary = rollout["spec"]["strategy"]["canary"]
        self.templates = {template["metadata"]["name"]: template
                          for template in manifests("argo-rollouts/analysis-templates.yaml")}
        self.phase = "Progressing"
        self.weight = 0
        self.step = 0
        self.step_run = None
        self.background_run = None

    @property
    def finished(self):
        return self.phase in ("Healthy", "Degraded")

    @property
    def promoted(self):
        return self.phase == "Healthy"

    @property
    def message(self):
        return self.step_run.result["explanation"]

    def _start(self, analysis):
        [reference] = analysis["templates"]
        latest = {"podTemplateHashValue": "Latest"}
        arguments = {arg["name"]: self.revision if arg.get("valueFrom") == latest else arg["value"]
                     for arg in analysis["args"]}
        return AnalysisRun(self.templates[reference["templateName"]], arguments, self.token)

    def _succeeds(self, analysis_run):
        phase = analysis_run.poll(self.server)
        if phase in ("Failed", "Error"):
            self.phase, self.weight = "Degraded", 0
        elif phase == "Inconclusive":
            self.phase = "Paused"
        return phase == "Successful"

    def tick(self):
        if not self.finished and self.step >= self.canary["analysis"].get("startingStep", 0):
            self.background_run = self.background_run or self._start(self.canary["analysis"])
            self._succeeds(self.background_run)
        if self.phase != "Progressing":
            return
        steps = self.canary["steps"]
        self.step_run = self.step_run or self._start(steps[self.step]["analysis"])
        assert "count" in self.step_run.metric, "Argo refuses a step that runs indefinitely"
        if not self._succeeds(self.step_run):
            return
        self.step, self.step_run = self.step + 1, None
        while self.step < len(steps) and "setWeight" in steps[self.step]:
            self.weight = steps[self.step]["setWeight"]
            self.step += 1
        if self.step == len(steps):
            self.phase, self.weight = "Healthy", 100


@dataclasses.dataclass
class HookResult:
    status: int
    text: str

    @property
    def ok(self):
        return 0 < self.status <= 202


class Flagger:
    """A Canary taking one revision, named by its checksum, through its analysis."""

    def __init__(self, server, revision, token=TOKENS["write"], **metadata):
        self.server, self.revision = server, revision
        [canary] = manifests("flagger/canary.yaml")
        self.identity = canary["metadata"]
        self.analysis = canary["spec"]["analysis"]
        self.hooks = {hook["type"]: hook for hook in self.analysis["webhooks"]}
        self.metadata = {"token": token, **metadata}
        self.phase = "Progressing"
        self.weight = 0
        self.failed_checks = 0
        self.message = ""

    @property
    def finished(self):
        return self.phase in ("Succeeded", "Failed")

    @property
    def promoted(self):
        return self.phase == "Succeeded"

    def call(self, hook_type):
        hook = self.hooks[hook_type]
        metadata = hook["metadata"] | self.metadata
        assert all(isinstance(value, str) for value in metadata.values())
        body = {"name": self.identity["name"], "namespace": self.identity["namespace"],
                "phase": self.phase, "checksum": self.revision, "metadata": metadata}
        for _ in range(hook.get("retries", 0) + 1):
            reply = send(self.server, hook["url"], body)
            if reply and reply.status != 429 and (reply.status < 500 or reply.status == 501):
                return HookResult(reply.status, reply.text)
        return HookResult(0, "giving up")

    def _finish(self, phase):
        self.phase, self.weight = phase, 0
        self.call("post-rollout")

    def tick(self):
        if self.finished:
            return None
        if self.call("rollback").ok or self.failed_checks >= self.analysis.get("threshold", 1):
            return self._finish("Failed")
        check = self.call("rollout" if self.weight else "pre-rollout")
        if not check.ok:
            self.failed_checks += 1
            self.message = check.text
            return None
        if self.phase == "Progressing" and not self.call("confirm-traffic-increase").ok:
            return None
        ladder = self.analysis["stepWeights"]
        if self.weight < ladder[-1]:
            self.weight = ladder[([0] + ladder).index(self.weight)]
        elif self.call("confirm-promotion").ok:
            self._finish("Succeeded")
        else:
            self.phase = "WaitingPromotion"
        return None
