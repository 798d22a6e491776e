"""The examples on the pages about access, the dashboard and the general model work as written."""

import re
import shlex
import shutil

from certificates import Authority
from harness import NODE_MODULES, SOURCE_DIR, experiment_pb2, manual_blocks
from tools import output_of


def words_of(command):
    return shlex.split(command.replace("\\\n", ""), comments=True)


def start_as_shown(start_server, command):
    """Runs a rampartd command in the present folder, but on loopback ports of its own."""
    program, *flags = words_of(re.sub(r"--(http-)?listen \S+", "", command))
    assert program == "rampartd"
    return start_server(*flags)


def test_the_token_file_and_both_servers_of_the_security_page(start_server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_tokens, with_tls = manual_blocks("security.md", "sh")
    *preparation, command = with_tokens.splitlines()
    output_of("sh", "-e", stdin="\n".join(preparation) + "\n")
    tokens = dict(re.findall(r"(read|write|admin) +(\w{64})", (tmp_path / "tokens").read_text()))
    server = start_as_shown(start_server, command)
    assert [server.post("DeleteExperiment", token=token).status
            for token in ("", tokens["read"], tokens["write"], tokens["admin"])] == [
                401, 403, 403, 400]
    server.stop()

    authority = Authority(tmp_path, "ours")
    for made, name in zip(authority.issue("server"), ("server.crt", "server.key")):
        made.rename(name)
    server = start_as_shown(start_server, with_tls)
    authority.trust(server)
    assert server.post("Ping", token=tokens["read"]).status == 200


def test_the_dashboard_starts(start_server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [command] = manual_blocks("dashboard.md", "sh")
    assert "No rollouts yet" in start_as_shown(start_server, command).http("/").text


def test_buf_curl_needs_no_proto_files(server):
    server.create()
    _, *arguments = words_of(
        manual_blocks("api.md", "sh")[1].replace("127.0.0.1:7410", server.address))
    assert "VERDICT_CONTINUE" in output_of(NODE_MODULES / ".bin" / "buf", *arguments)


def test_the_general_model_is_made_from_flags_and_from_a_file(start_server, tmp_path):
    [command] = manual_blocks("general-model.md", "sh")
    [settings] = manual_blocks("general-model.md", "yaml")
    (tmp_path / "checkout.yaml").write_text(settings)
    for arguments in (words_of(command)[1:], ["create", "--file", tmp_path / "checkout.yaml"]):
        server = start_server()
        result = server.rampart(*arguments)
        assert result.returncode == 0, result.stderr
        [made] = server.call("ListExperiments").experiments
        assert made.model == experiment_pb2.MODEL_GENERAL and made.status.treatment_fraction > 0


def test_a_cost_of_ones_own_compiles_with_the_installed_headers_alone(tmp_path):
    installed = (SOURCE_DIR / "deploy/cmake/install.cmake").read_text()
    for header in re.findall(r"core/\S+\.h", installed):
        (tmp_path / header).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SOURCE_DIR / header, tmp_path / header)
    [source] = manual_blocks("general-model.md", "cpp")
    (tmp_path / "fee.cc").write_text(source)
    output_of("c++", "-std=c++20", "-fsyntax-only", "-I", tmp_path, tmp_path / "fee.cc")
