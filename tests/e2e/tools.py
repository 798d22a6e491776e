"""Runs the outside tools that read the project's files."""

from harness import run


def output_of(*command, **options):
    """Like harness.run, for a command that must succeed."""
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
