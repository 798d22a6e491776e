"""The client library, through the command: retries, failover, watching, tokens and TLS."""

import json
import socket

import pytest

from background import Background
from certificates import Authority
from harness import (RAMPART, TOKENS, experiment, run, stage_report, wait_until, write_tokens)
from relay import Relay


@pytest.fixture
def closed_port():
    """Bound, so that nobody else takes it, but not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


def address_of(held):
    return f"127.0.0.1:{held.getsockname()[1]}"


def test_without_a_server_it_gives_up_with_the_address_and_a_hint(closed_port):
    result = run(RAMPART, "list", "--server", address_of(closed_port), "--timeout", "1s")
    assert result.returncode == 5
    assert address_of(closed_port) in result.stderr


def test_a_call_goes_past_replicas_that_refuse_or_stay_silent(server, closed_port):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        replicas = f"{address_of(closed_port)},{address_of(silent)},{server.address}"
        assert server.rampart("list", "--server", replicas, "--timeout", "9s").returncode == 0


def test_a_call_waits_for_a_server_that_is_restarting(server, tmp_path):
    server.create()
    server.stop()
    with Background(tmp_path / "log", RAMPART, "show", "checkout", "--server", server.address,
                    "--timeout", "60s") as call:
        server.start()
        assert call.wait() == 0


@pytest.mark.parametrize("method, arguments, stdin, writes", [
    ("CreateExperiment", ["create", "checkout", "-f", "-"], experiment(), 1),
    ("RecordStage", ["record", "checkout", "-f", "-"], stage_report("checkout", 1), 2),
    ("UpdateExperiment", ["update", "checkout", "--budget=9", "--expected-version=1"], None, 2),
    ("ReviseTreatment", ["revise", "checkout", "--reason", "fixed"], None, 2),
    ("StopRollout", ["stop", "checkout", "--reason", "broken"], None, 2),
    ("DeleteExperiment", ["delete", "checkout"], None, 0),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_write_whose_reply_is_lost_succeeds_and_happens_once(server, tmp_path, method, arguments,
                                                               stdin, writes):
    def written():
        listed = server.call("ListExperiments").experiments
        return listed[0].status.version if listed else 0

    if method != "CreateExperiment":
        server.create()
    (tmp_path / "input").write_text(json.dumps(stdin))
    arguments = [tmp_path / "input" if word == "-" else word for word in arguments]
    with Relay(server.address) as relay:
        relay.lose_reply_to = method.encode()
        with Background(tmp_path / "log", RAMPART, *arguments, "--timeout", "60s", "--server",
                        f"{relay.address},{server.address}") as call:
            wait_until(lambda: written() == writes, "the first attempt")
            relay.broken = True
            assert call.wait() == 0
        assert relay.lose_reply_to is None
    assert written() == writes


def test_watch_misses_and_repeats_nothing_across_a_broken_connection(server, tmp_path):
    for name in ("changed", "deleted", "same"):
        server.create(name)
    with Relay(server.address) as relay, Background(
            tmp_path / "log", RAMPART, "watch", "--json", "--timeout", "60s", "--server",
            relay.address) as watch:
        wait_until(lambda: len(watch.events) == 3)
        relay.broken = True
        wait_until(lambda: relay.connections == 0)
        server.call("RecordStage", stage_report("changed", 1))
        server.call("DeleteExperiment", {"experiment_id": "deleted"})
        relay.broken = False
        wait_until(lambda: len(watch.events) >= 5)
        server.create("z-last")
        watch.wait_for("z-last")
        assert watch.interrupt() == 130
        assert [(event["experiment_id"], event["deleted"]) for event in watch.events[3:]] == [
            ("deleted", True), ("changed", False), ("z-last", False)]


def test_watch_of_named_experiments_ends_after_a_count(server):
    server.create()
    result = server.rampart("watch", "checkout", "absent", "--count", 2)
    assert result.returncode == 0
    assert "checkout  stage 1: continue" in result.stdout
    assert "absent  does not exist" in result.stdout


def test_tokens_come_from_the_environment_or_a_file(start_server, tmp_path):
    server = start_server("--tokens", write_tokens(tmp_path / "tokens"), token=TOKENS["admin"])
    server.create()
    stop = ["stop", "checkout", "--reason", "test"]
    assert server.rampart(*stop).returncode == 6
    assert server.rampart(*stop, env={"RAMPART_TOKEN": TOKENS["read"]}).returncode == 6
    (tmp_path / "token").write_text(TOKENS["write"] + "\r\n", encoding="utf-8-sig")
    assert server.rampart(*stop, "--token-file", tmp_path / "token").returncode == 0
    assert "write-bot" in server.rampart("history", "checkout",
                                         env={"RAMPART_TOKEN": TOKENS["read"]}).stdout


def test_a_token_file_is_read_again_when_a_watch_reconnects(start_server, tmp_path):
    server = start_server("--tokens", write_tokens(tmp_path / "tokens"), token=TOKENS["admin"])
    server.create()
    (tmp_path / "token").write_text(TOKENS["read"])
    with Background(tmp_path / "log", RAMPART, "watch", "--server", server.address, "--timeout",
                    "60s", "--token-file", tmp_path / "token") as watch:
        watch.wait_for("checkout")
        server.stop()
        write_tokens(tmp_path / "tokens", {**TOKENS, "read": "rotated-0123456789abcdef"})
        (tmp_path / "new").write_text("rotated-0123456789abcdef")
        (tmp_path / "new").replace(tmp_path / "token")
        server.start().create("later")
        watch.wait_for("later")


def test_a_token_is_not_sent_in_clear_text_beyond_loopback(start_server, tmp_path):
    server = start_server("--tokens", write_tokens(tmp_path / "tokens"))
    # The test's own server, under a spelling that the client does not count as loopback.
    address = "[::ffff:127.0.0.1]:" + server.address.rsplit(":", 1)[1]
    call = ["list", "--server", address]
    refused = server.rampart(*call, env={"RAMPART_TOKEN": TOKENS["read"]})
    assert refused.returncode == 2
    assert "clear text" in refused.stderr and TOKENS["read"] not in refused.stderr
    assert server.rampart(*call, "--allow-plaintext-token",
                          env={"RAMPART_TOKEN": TOKENS["read"]}).returncode == 0


def test_mutual_tls_needs_trust_in_both_directions(start_server, tmp_path):
    ours, theirs = Authority(tmp_path, "ours"), Authority(tmp_path, "theirs")
    certificate, key = ours.issue("server")
    server = start_server("--tls-cert", certificate, "--tls-key", key,
                          "--tls-client-ca", ours.certificate)
    certificate, key = ours.issue("client")
    identity = ["--client-cert", certificate, "--client-key", key]
    trust = ["--ca-file", ours.certificate]
    assert server.rampart("list", *trust, *identity).returncode == 0
    assert server.rampart("list", *trust, *identity, "--tls-server-name=localhost").returncode == 0
    for flags in ([], trust, ["--ca-file", theirs.certificate, *identity],
                  [*trust, *identity, "--tls-server-name", "other.test"]):
        assert server.rampart("list", "--timeout", "500ms", *flags).returncode == 5


@pytest.mark.parametrize("flags, message", [
    (["--server", "http://127.0.0.1:1"], "is not HOST:PORT"),
    (["--timeout", "5"], '--timeout or RAMPART_TIMEOUT: "5" is not a duration'),
    (["--timeout", "0s"], "above 0"),
    (["--token-file", "/dev/null"], "must be one token"),
    (["--ca-file", "/dev/null"], "not a PEM file"),
    (["--ca-file", "absent.pem"], "cannot read absent.pem"),
    (["--client-key", "/dev/null"], "both a certificate and its key"),
])
def test_bad_connection_settings_are_named(shared_server, flags, message):
    result = shared_server.rampart("list", *flags)
    assert result.returncode == 2
    assert message in result.stderr
