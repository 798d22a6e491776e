"""The alert rules and the Grafana dashboard, against promtool and what a real server exposes."""

import json
import re
import ssl

import pytest
import yaml

from harness import SOURCE_DIR, experiment
from tools import output_of

PROMETHEUS = SOURCE_DIR / "deploy" / "prometheus"
RULES = [rule for group in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"]
         for rule in group["rules"]]
GRAFANA = json.loads((SOURCE_DIR / "deploy" / "grafana" / "rampart.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in GRAFANA["panels"] for target in panel["targets"]]


@pytest.fixture
def exposition(start_server, tmp_path):
    """/metrics of a server with TLS and one rollout, which has every series that there is."""
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    output_of("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
              "-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1",
              "-keyout", key, "-out", certificate)
    server = start_server("--tls-cert", certificate, "--tls-key", key)
    server.ssl_context = ssl.create_default_context(cafile=certificate)
    assert server.post("CreateExperiment", {"experiment": experiment()}).status == 200
    return server.http("/metrics").text


def test_every_alert_has_a_unit_test_that_passes():
    tests = yaml.safe_load((PROMETHEUS / "alerts_test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"]
             if case.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in RULES}
    output_of("promtool", "test", "rules", PROMETHEUS / "alerts_test.yml")


def test_promtool_accepts_the_scrape_configuration():
    output_of("promtool", "check", "config", "--syntax-only", PROMETHEUS / "prometheus.yml")


def test_promtool_accepts_every_query_of_the_grafana_dashboard(tmp_path):
    rules = [{"record": f"panel:{number}", "expr": query.replace("$__rate_interval", "5m")}
             for number, query in enumerate(PANEL_QUERIES)]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "all", "rules": rules}]}))
    output_of("promtool", "check", "rules", tmp_path / "rules.yml")


def test_every_name_and_label_value_in_a_query_is_served(exposition):
    queries = "\n".join([*PANEL_QUERIES, *(rule["expr"] for rule in RULES),
                         *(variable["query"] for variable in GRAFANA["templating"]["list"])])
    served = set(re.findall(r"^rampart_\w+", exposition, re.MULTILINE))
    assert set(re.findall(r"rampart_\w+", queries)) <= served
    matchers = re.findall(r'(verdict|method|code)[=!~]+"([^"]*)"', queries)
    used = {f'{label}="{value}"' for label, values in matchers for value in values.split("|")}
    assert 'verdict="roll_back"' in used
    assert [pair for pair in used if pair not in exposition] == []
