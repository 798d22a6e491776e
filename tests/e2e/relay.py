"""A TCP relay on loopback, to put faults between a client and a test's own server."""

import contextlib
import select
import socket
import socketserver
import threading


class Relay:
    """Passes bytes between its `address` and `target` (HOST:PORT).

    While `broken` is set, it closes every connection. If a client's bytes contain `lose_reply_to`,
    they are passed on, nothing more comes back on that connection, and the attribute is cleared.
    """

    def __init__(self, target):
        host, port = target.rsplit(":", 1)
        self.broken = False
        self.lose_reply_to = None
        self._open = set()
        relay = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                relay._open.add(self)
                with contextlib.suppress(OSError), socket.create_connection((host, port)) as server:
                    relay._pass(self.request, server)
                relay._open.remove(self)

        self._listener = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._listener.server_address[1]}"

    @property
    def connections(self):
        return len(self._open)

    def _pass(self, client, server):
        answers = True
        while not self.broken:
            for source in select.select([client, server], [], [], 0.02)[0]:
                data = source.recv(1 << 16)
                if not data:
                    return
                if source is client:
                    if self.lose_reply_to and self.lose_reply_to in data:
                        self.lose_reply_to, answers = None, False
                    server.sendall(data)
                elif answers:
                    client.sendall(data)

    def __enter__(self):
        threading.Thread(target=self._listener.serve_forever, args=[0.02]).start()
        return self

    def __exit__(self, *_):
        self.broken = True
        self._listener.shutdown()
        self._listener.server_close()
