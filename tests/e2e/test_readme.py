"""The README shows what really happens, and the manual's links lead somewhere."""

import os
import re

from harness import BUILD_DIR, RAMPART, SOURCE_DIR, run

README = (SOURCE_DIR / "README.md").read_text()
PAGES = [SOURCE_DIR / "README.md", *(SOURCE_DIR / "docs").glob("*.md")]


def test_the_demo_prints_what_the_readme_shows():
    shown = re.search(r"```text\n(.*?)```", README, re.DOTALL)[1]
    assert shown in run(SOURCE_DIR / "deploy/demo/linkedin.sh", BUILD_DIR / "bin").stdout


def test_the_first_rollout_runs(server):
    block = re.findall(r"```sh\n(.*?)```", README, re.DOTALL)[1]
    # The test's own server stands in for the one on the default port.
    result = run("bash", "-euc", block[block.index("rampart create"):], env={
        "RAMPART_SERVER": server.address, "PATH": f"{RAMPART.parent}:{os.environ['PATH']}"})
    assert result.returncode == 0, result.stderr
    left = server.call("EstimateRemainingBudget", {"experiment_id": "checkout"})
    assert (left.recorded_stages, left.excess_risk) == (1, 0)


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}


def test_every_link_has_a_target_and_every_page_is_listed():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
        assert page.name == "README.md" or f"docs/{page.name}" in README
