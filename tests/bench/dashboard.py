"""Times the dashboard's pages on a real server: /usr/bin/python3 tests/bench/dashboard.py"""

import argparse
import importlib
import pathlib
import statistics
import sys
import tempfile
import time

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / "e2e"))
harness = importlib.import_module("harness")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=10_000)
    parser.add_argument("--stages", type=int, default=1000)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, harness.Server(folder) as server:
        for number in range(size.experiments):
            server.create(f"rollout-{number}", description="One-page checkout with saved cards")
        for stage in range(1, size.stages + 1):
            server.call("RecordStage", harness.stage_report("rollout-0", stage, treated=1))
        for path in ("/", "/?q=cards+77", "/experiments/rollout-0"):
            seconds = []
            for _ in range(21):
                start = time.perf_counter()
                reply = server.http(path)
                seconds.append(time.perf_counter() - start)
                assert reply.status == 200
            print(f"{path:24} median {1000 * statistics.median(seconds):6.1f} ms,"
                  f" {len(reply.body) / 1000:.0f} kB")


if __name__ == "__main__":
    main()
