"""Fixtures for the end-to-end tests. Every server is stopped when its test ends."""

import contextlib
import itertools

import pytest

from harness import Server


@pytest.fixture
def start_server(tmp_path):
    """A function that starts a Server, on a new folder unless it is given `folder`."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as servers:
        def start(*flags, folder=None, **options):
            folder = folder or tmp_path / f"server-{next(numbers)}"
            return servers.enter_context(Server(folder, *flags, **options))
        yield start


@pytest.fixture
def server(start_server):
    """An empty server with gRPC and HTTP, and no authentication."""
    return start_server()


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    """Like `server`, but one for all the tests of a file."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
