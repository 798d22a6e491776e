"""rampartd backup, restore and check, as docs/storage.md describes them."""

import re
import sqlite3
import struct
import subprocess
import sys
import zlib

import pytest

from harness import RAMPARTD, SOURCE_DIR, STUBS_DIR, environment, run
from ledger import Ledger
from postgres import Postgres


@pytest.fixture
def ledgers(server):
    filled = [Ledger(number) for number in range(3)]
    for ledger in filled:
        while len(ledger.events) < 12:
            ledger.write(server.call)
        ledger.answers = ledger.ask(server.call)
    return filled


def succeed(*arguments):
    result = run(RAMPARTD, *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def test_a_backup_of_a_running_server_restores_to_the_same_answers(
        server, ledgers, start_server, tmp_path):
    export, restored = tmp_path / "backup.export", tmp_path / "restored"
    assert "Backed up" in succeed("backup", "--data-dir", server.data_dir, export)
    assert "3 experiments" in succeed("restore", "--data-dir", restored, export)
    assert "sound" in succeed("check", "--data-dir", restored)
    copy = start_server("--data-dir", restored)
    assert all(ledger.verify(copy.call) for ledger in ledgers)

    in_use = run(RAMPARTD, "restore", "--data-dir", restored, export)
    assert in_use.returncode != 0 and "in use" in in_use.stderr


def test_a_pipe_moves_a_store_to_postgres(server, ledgers, start_server):
    server.stop()
    with Postgres() as postgres:
        with subprocess.Popen([RAMPARTD, "backup", "--data-dir", server.data_dir, "-"],
                              stdout=subprocess.PIPE, env=environment()) as backup:
            subprocess.run([RAMPARTD, "restore", "--postgres", postgres.url, "-"],
                           stdin=backup.stdout, env=environment(), check=True)
        assert backup.returncode == 0
        assert "sound" in succeed("check", "--postgres", postgres.url)
        moved = start_server("--postgres", postgres.url)
        assert all(ledger.verify(moved.call) for ledger in ledgers)
        moved.stop()


def test_a_damaged_journal_fails_the_check_and_stops_start_up(server, ledgers):
    server.stop()
    database = sqlite3.connect(server.data_dir / "rampart.db", isolation_level=None)
    database.execute("UPDATE rampart_journal SET record = substr(record, 2) WHERE sequence = 7")
    database.close()
    check = run(RAMPARTD, "check", "--data-dir", server.data_dir)
    assert check.returncode != 0 and "entry 7 fails its checksum" in check.stderr
    with pytest.raises(RuntimeError, match="entry 7 fails its checksum"):
        server.start()


def test_the_documented_format_is_enough_to_read_an_export(server, ledgers, tmp_path):
    export = tmp_path / "backup.export"
    succeed("backup", "--data-dir", server.data_dir, export)
    script = re.search(r"```python\n(.*?)```", (SOURCE_DIR / "docs/storage.md").read_text(), re.S)
    dump = run(sys.executable, "-B", "-c", script[1], export, env={"PYTHONPATH": str(STUBS_DIR)})
    assert dump.stdout.count("experiment-002") >= 12, dump.stderr

    from rampart.store.v1.export_pb2 import Export
    for row in Export.FromString(export.read_bytes()).rows:
        numbers = struct.pack("<5q", row.sequence, row.origin, row.previous, row.version,
                              row.stages)
        assert row.checksum == zlib.crc32(numbers + row.request_id + row.record)
