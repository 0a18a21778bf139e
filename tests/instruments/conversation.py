"""A loopback peer that holds a driver to an exact conversation, through the real transports."""

import socket
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

HANG_UP = object()  # as a reply: drop the connection, and go on with the next one


def _bytes(text):
    return text if isinstance(text, bytes) else text.encode() + b"\n"


@contextmanager
def conversation(*script, repeats=b""):
    """Each item is a line that the driver must send, or (line, reply, ...). None may be left over.

    ``repeats`` is a line that may also come when it is not due, as a greeting does on a slow computer.
    """
    steps = [item if isinstance(item, tuple) else (item,) for item in script]
    surprises = []
    finished = threading.Event()

    def talk(connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as lines, suppress(OSError):
            for line in lines:
                if not steps or line != _bytes(steps[0][0]):
                    if line == repeats:
                        continue
                    surprises.append(f"got {line!r}, expected {steps[0][0] if steps else 'nothing'!r}")
                    return
                for reply in steps.pop(0)[1:]:
                    if reply is HANG_UP:
                        return
                    connection.sendall(_bytes(reply))

    def serve():
        while not surprises:
            last_round = finished.is_set()
            try:
                talk(server.accept()[0])
            except TimeoutError:
                if last_round:
                    break
        server.close()

    server = socket.create_server(("127.0.0.1", 0))
    server.settimeout(0.005)
    port = server.getsockname()[1]
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield SimpleNamespace(visa=f"TCPIP::127.0.0.1::{port}::SOCKET", serial=f"socket://127.0.0.1:{port}")
    finally:
        finished.set()
        thread.join(10)
        assert not surprises
    assert not steps, "the driver left these unsaid"
