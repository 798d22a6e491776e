#!/usr/bin/env python3
"""Sets servers' weights through HAProxy's runtime API, and fails if HAProxy objects.

Usage: haproxy_weights.py SOCKET BACKEND/SERVER=WEIGHT...
"""

import socket
import sys


def main() -> str | None:
    if len(sys.argv) < 3:
        return __doc__
    commands = [f"set weight {setting.replace('=', ' ')}" for setting in sys.argv[2:]]
    with socket.socket(socket.AF_UNIX) as haproxy:
        try:
            haproxy.connect(sys.argv[1])
            haproxy.sendall(";".join(commands).encode() + b"\n")
            # It answers a command that worked with an empty line.
            return haproxy.makefile().read().strip() or None
        except OSError as error:
            return f"{sys.argv[1]}: {error}"


if __name__ == "__main__":
    sys.exit(main())
