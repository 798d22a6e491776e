#!/usr/bin/env python3
"""Has `rampart drive` roll out two releases behind a real HAProxy, watched by a real Prometheus.

Everything listens on loopback, lives in a temporary folder and is stopped at the end.
"""

import argparse
import collections
import contextlib
import http.client
import json
import pathlib
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator

import programs
import shop

BUDGET = 100
STABLE_FAILS_ONE_IN = 100
# Each release's name, and how rarely it fails.
RELEASES = {"healthy": STABLE_FAILS_ONE_IN, "broken": 5}
REQUESTS_PER_SECOND = 400
STAGE_SECONDS = 2
MOST_SECONDS = 240
FINAL_REQUESTS = 200
HAPROXY = shutil.which("haproxy") or "/usr/sbin/haproxy"
SET_WEIGHTS = pathlib.Path(__file__).resolve().parents[1] / "drive" / "haproxy_weights.py"


class Customers:
    """Sends requests at a steady rate, and counts the answers by version."""

    def __init__(self, port: int) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        self._next_time = time.monotonic()
        self.requests: collections.Counter[str] = collections.Counter()
        self.errors: collections.Counter[str] = collections.Counter()

    def visit(self) -> str:
        """Returns the version that answered."""
        time.sleep(max(0, self._next_time - time.monotonic()))
        self._next_time = max(self._next_time + 1 / REQUESTS_PER_SECOND, time.monotonic() - 0.05)
        self._connection.request("GET", "/")
        reply = self._connection.getresponse()
        version = reply.read().decode()
        self.requests[version] += 1
        self.errors[version] += reply.status != 200
        return version


@contextlib.contextmanager
def haproxy(folder: pathlib.Path, stable: shop.Shop, release: shop.Shop) -> Iterator[int]:
    """Yields its port. All traffic goes to the stable version until the weights are changed."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (folder / "haproxy.cfg").write_text(f"""
            global
              maxconn 100
              nbthread 1
              stats socket {folder}/haproxy.sock mode 600 level admin
            listen shop
              bind fd@{listener.fileno()}
              mode http
              timeout connect 60s
              timeout client 60s
              timeout server 60s
              balance roundrobin
              server stable {stable.address} weight 100
              server release {release.address} weight 0
            """.rstrip(" "))
        with programs.running([HAPROXY, "-db", "-f", folder / "haproxy.cfg"],
                              folder / "haproxy.log", [listener.fileno()]):
            yield listener.getsockname()[1]


def drive_file(folder: pathlib.Path, prometheus: str, release: str) -> pathlib.Path:
    path = folder / f"{release}.json"
    path.write_text(json.dumps({
        "experiment": {
            "experiment_id": release, "planned_stages": 8, "fraction_step": "1%",
            "stage_population": REQUESTS_PER_SECOND * STAGE_SECONDS,
            "metrics": [{"name": "errors", "kind": "binary", "direction": "lower",
                         "baseline_mean": 1 / STABLE_FAILS_ONE_IN, "budget": BUDGET}]},
        "stage": f"{STAGE_SECONDS}s",
        "when_inconclusive": "continue",
        "prometheus": {"url": f"http://{prometheus}", "delay": "500ms"},
        "arms": {"control": "stable", "treatment": release},
        "metrics": {"errors": {"count": 'shop_requests_total{version="${arm}"}',
                               "sum": 'shop_requests_total{version="${arm}",code="500"}'}},
        "apply": {"command": [sys.executable, str(SET_WEIGHTS), f"{folder}/haproxy.sock",
                              "shop/stable=${control_weight}", "shop/release=${weight}"]},
    }))
    return path


def roll_out(drive: list[object], port: int, release: str) -> dict[str, float]:
    """Keeps customers coming while drive runs, and returns what they saw."""
    customers = Customers(port)
    # drive gives a release no traffic until it sees some on the stable version.
    for _ in range(REQUESTS_PER_SECOND):
        customers.visit()
    deadline = time.monotonic() + MOST_SECONDS
    with programs.running(drive) as process:
        while process.poll() is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"no verdict on {release} within {MOST_SECONDS} seconds")
            customers.visit()
    requests, errors = customers.requests[release], customers.errors[release]
    extra_errors = errors - requests / STABLE_FAILS_ONE_IN
    share = sum(customers.visit() == release for _ in range(FINAL_REQUESTS)) / FINAL_REQUESTS
    print(f"drive exited with {process.returncode}. Customers met the release {requests:,} times "
          f"and got {errors} errors,\nagainst {round(errors - extra_errors)} at the usual rate. "
          f"It now answers {share:.0%} of their requests.", flush=True)
    return {"exit_code": process.returncode, "requests": requests, "extra_errors": extra_errors,
            "budget": BUDGET, "final_share": share}


def run_demo(bin_dir: pathlib.Path) -> dict[str, dict[str, float]]:
    print("Starting three versions of a shop, Prometheus and rampartd.", flush=True)
    results = {}
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rampart-")))
        stable = stack.enter_context(shop.serving("stable", STABLE_FAILS_ONE_IN))
        releases = [stack.enter_context(shop.serving(*release)) for release in RELEASES.items()]
        server = stack.enter_context(programs.rampartd(bin_dir / "rampartd", folder))
        prometheus = stack.enter_context(programs.prometheus(
            folder, [version.address for version in (stable, *releases)], "200ms"))
        for release in releases:
            name = release.version
            print(f"\nThe {name} release fails 1 request in {RELEASES[name]}, and the stable "
                  f"version 1 in {STABLE_FAILS_ONE_IN}. The budget is {BUDGET} extra errors.",
                  flush=True)
            with haproxy(folder, stable, release) as port:
                results[name] = roll_out([bin_dir / "rampart", "drive", "--server", server,
                                          drive_file(folder, prometheus, name)], port, name)
    return results


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bin_dir", type=pathlib.Path, help="holds rampart and rampartd")
    parser.add_argument("--report", type=pathlib.Path, help="write the customers' counts as JSON")
    arguments = parser.parse_args()
    for program in (HAPROXY, "prometheus", arguments.bin_dir / "rampartd"):
        if not shutil.which(program):
            return f"{program} is missing; `./dev demo haproxy` installs what the demo needs"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        results = run_demo(arguments.bin_dir)
    except KeyboardInterrupt:
        return "interrupted"
    if arguments.report:
        arguments.report.write_text(json.dumps(results))
    return None


if __name__ == "__main__":
    sys.exit(main())
