"""Runs the outside tools that read the project's files."""

import json

from harness import SOURCE_DIR, run


def output_of(*command, **options):
    """Like harness.run, for a command that must succeed."""
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def schema_errors(objects):
    """For each Kubernetes object, what its published schema finds wrong with it, or None."""
    return json.loads(output_of("node", SOURCE_DIR / "tests/e2e/check_manifests.mjs",
                                stdin=json.dumps(objects)))
