"""Whether, in this process, a write to a peer that has gone breaks a sound TLS connection.

As a program, it prints the answer for a process that nothing has mended.
"""

import asyncio
import concurrent.futures
import socket
import time

import distributed
from tornado.iostream import SSLIOStream


def connection(security):
    """Our end as a stream, and the peer's socket."""
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("worker")["ssl_context"]
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        concurrent.futures.ThreadPoolExecutor(1) as thread,
    ):
        peer = thread.submit(client.wrap_socket, socket.create_connection(listener.getsockname()))
        stream = SSLIOStream(server.wrap_socket(listener.accept()[0], server_side=True))
        stream._ssl_accepting = False  # the handshake is done
        return stream, peer.result()


async def read_after_a_broken_write():
    security = distributed.Security.temporary()
    (sound, _peer), (broken, gone) = connection(security), connection(security)
    gone.close()
    try:
        while True:
            broken.write_to_fd(memoryview(b"x"))
            time.sleep(0.01)
    except OSError:
        pass
    try:
        assert sound.read_from_fd(bytearray(1)) is None  # nothing has been sent
    except OSError:
        return "broken"
    return "sound"


def probe():
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, read_after_a_broken_write()).result()


if __name__ == "__main__":
    print(probe())
