"""Stands between a server and a test's PostgreSQL, and fails as a network does."""

import contextlib
import select
import socket
import threading

from postgres import SOCKET_NAME, socket_url


class DatabaseProxy:
    def __init__(self, postgres):
        self._target = postgres.folder / SOCKET_NAME
        folder = postgres.folder / "proxy"
        folder.mkdir()
        self.url = socket_url(folder)
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(folder / SOCKET_NAME))
        self._listener.listen()
        # Clear it, and nothing passes in either direction, though connections stay open.
        self.flowing = threading.Event()
        self.flowing.set()
        # Set once the fault that `inject` asked for has happened.
        self.injected = threading.Event()
        self._fault = None

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def inject(self, fault, marker):
        """Applies `fault` once, to the next message to the database that contains `marker`.

        "lose request" hangs up before the message, "lose reply" after the database has finished
        with it, and "freeze" holds it back and clears `flowing`.
        """
        self.injected.clear()
        self._fault = (fault, marker.encode())

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with contextlib.suppress(OSError), client, socket.socket(socket.AF_UNIX) as database:
            database.connect(str(self._target))
            while True:
                source = select.select([client, database], [], [])[0][0]
                data = source.recv(1 << 16)
                if not data or (source is client and self._breaks_off(data, database)):
                    return
                self.flowing.wait()
                (database if source is client else client).sendall(data)

    def _breaks_off(self, data, database):
        if not self._fault or self._fault[1] not in data:
            return False
        (fault, _), self._fault = self._fault, None
        if fault == "lose reply":
            database.sendall(data)
            assert b"COMMIT" in database.recv(1 << 16)
        elif fault == "freeze":
            self.flowing.clear()
        self.injected.set()
        return fault != "freeze"
