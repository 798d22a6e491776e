"""The examples on the pages about the API, access and the general model work as written."""

import json
import re
import shutil

from harness import NODE_MODULES, SOURCE_DIR, experiment_pb2
from manual import blocks, follow
from tools import output_of


def test_the_api_takes_a_rollout_over_http_and_buf_needs_no_proto_files(server, tmp_path):
    over_http, over_grpc = blocks("docs/api.md")
    assert json.loads(follow(over_http, tmp_path, server).splitlines()[-1])["recorded_stages"] == 1
    installed = over_grpc.replace("npx @bufbuild/buf", str(NODE_MODULES / ".bin" / "buf"))
    assert json.loads(follow(installed, tmp_path, server))["stage"] == 2


def test_a_server_takes_the_tokens_and_then_tls_of_the_security_page(tmp_path):
    with_tokens, with_tls = blocks("docs/security.md")
    status = "curl -sk -o /dev/null -w '\\n%{{http_code}}' {}://127.0.0.1:7411/metrics".format
    assert follow(with_tokens + status("http"), tmp_path).endswith("\n401")
    assert (tmp_path / "tokens").stat().st_mode & 0o077 == 0
    # In the reader's shell the token is still set.
    [export] = re.findall(r"^export .*\n", with_tokens, re.MULTILINE)
    assert follow(export + with_tls + status("https"), tmp_path).endswith("\n401")


def test_the_general_model_is_made_from_flags_and_from_a_file(start_server, tmp_path):
    [from_flags] = blocks("docs/general-model.md")
    [settings] = blocks("docs/general-model.md", "yaml")
    (tmp_path / "checkout.yaml").write_text(settings)
    for script in (from_flags, "rampart create --file checkout.yaml"):
        server = start_server()
        follow(script, tmp_path, server)
        [made] = server.call("ListExperiments").experiments
        assert made.model == experiment_pb2.MODEL_GENERAL and made.status.treatment_fraction > 0


def test_a_cost_of_ones_own_compiles_with_the_installed_headers_alone(tmp_path):
    installed = (SOURCE_DIR / "deploy/cmake/install.cmake").read_text()
    for header in re.findall(r"core/\S+\.h", installed):
        (tmp_path / header).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SOURCE_DIR / header, tmp_path / header)
    [source] = blocks("docs/general-model.md", "cpp")
    (tmp_path / "fee.cc").write_text(source)
    output_of("c++", "-std=c++20", "-fsyntax-only", "-I", tmp_path, tmp_path / "fee.cc")
