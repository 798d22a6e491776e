"""rampartd backup, restore and check, as docs/storage.md describes them."""

import shlex
import sqlite3
import struct
import zlib

import pytest

from harness import RAMPARTD, SOURCE_DIR, run
from ledger import Ledger
from manual import blocks, follow
from postgres import Postgres

BACK_UP, MOVE, DUMP = blocks("docs/storage.md")


@pytest.fixture
def folder(server, tmp_path):
    """What a reader of the page has: the server's data and the repository's protos."""
    reader = tmp_path / "reader"
    reader.mkdir()
    (reader / "data").symlink_to(server.data_dir)
    (reader / "proto").symlink_to(SOURCE_DIR / "proto")
    return reader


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
        server, ledgers, start_server, folder):
    export, restored = folder / "rampart.export", folder / "restored"
    output = follow(BACK_UP, folder)
    assert all(words in output for words in ("Backed up", "3 experiments", "sound"))
    copy = start_server("--data-dir", restored)
    assert all(ledger.verify(copy.call) for ledger in ledgers)

    in_use = run(RAMPARTD, "restore", "--data-dir", restored, export)
    assert in_use.returncode != 0 and "in use" in in_use.stderr


def test_a_pipe_moves_a_store_to_postgres(server, ledgers, start_server, folder):
    server.stop()
    with Postgres() as postgres:
        follow(f"URL={shlex.quote(postgres.url)}\n{MOVE}", folder)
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


def test_the_documented_format_is_enough_to_read_an_export(ledgers, folder):
    export = folder / "rampart.export"
    (folder / "dump.py").write_text(blocks("docs/storage.md", "python")[0])
    assert follow(BACK_UP + DUMP, folder).count("experiment-002") >= 12

    from rampart.store.v1.export_pb2 import Export
    for row in Export.FromString(export.read_bytes()).rows:
        numbers = struct.pack("<5q", row.sequence, row.origin, row.previous, row.version,
                              row.stages)
        assert row.checksum == zlib.crc32(numbers + row.request_id + row.record)
