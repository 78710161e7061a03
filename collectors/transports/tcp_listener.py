"""Listen for TCP connections.

asyncio's own server will not do: on Windows it closes the listener, and tells nobody, when a client
resets before it is accepted (https://github.com/python/cpython/issues/93821).
"""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Callable
from typing import TypeAlias

ProtocolFactory: TypeAlias = Callable[[], asyncio.BaseProtocol]

_BACKLOG = 1024
# ERROR_UNEXP_NET_ERR, ERROR_NETNAME_DELETED, ERROR_SEM_TIMEOUT and WSAENOTCONN
_CLIENT_GONE_ON_WINDOWS = (59, 64, 121, 10057)


def is_client_disconnect_error(error: BaseException | None) -> bool:
    code = getattr(error, "winerror", None)
    return isinstance(error, ConnectionError) or code in _CLIENT_GONE_ON_WINDOWS


class TcpListener:
    def __init__(self, sockets: list[socket.socket], factory: ProtocolFactory) -> None:
        self.sockets, self._factory = sockets, factory
        self.port: int = sockets[0].getsockname()[1]
        self._opening: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        """Until cancelled, or until a socket fails, which raises `OSError`."""
        tasks = [
            asyncio.create_task(self._accept_connections(listener)) for listener in self.sockets
        ]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def close(self) -> None:
        for listener in self.sockets:
            listener.close()

    async def _accept_connections(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError as error:
                if not is_client_disconnect_error(error):
                    raise
            else:
                # Apart, or a busy loop would take in one waiting client every few turns.
                task = asyncio.create_task(self._set_up_connection(client))
                self._opening.add(task)
                task.add_done_callback(self._opening.discard)

    async def _set_up_connection(self, client: socket.socket) -> None:
        try:
            # A reply's head and body must not wait for each other.
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            await asyncio.get_running_loop().connect_accepted_socket(self._factory, client)
        except OSError:
            client.close()


async def open_tcp_listener(host: str, port: int, factory: ProtocolFactory) -> TcpListener:
    """On every address that `host` stands for, as `localhost` does for two."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    sockets: list[socket.socket] = []
    with contextlib.ExitStack() as on_failure:
        for family, _, _, _, (ip, _, *scope) in dict.fromkeys(found):
            try:
                listener = socket.create_server((ip, port, *scope), family=family, backlog=_BACKLOG)
            except OSError as error:
                if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise
                continue
            sockets.append(on_failure.enter_context(listener))
            listener.setblocking(False)
            port = listener.getsockname()[1]
        if not sockets:
            raise OSError(errno.EADDRNOTAVAIL, "this machine does not have that address")
        on_failure.pop_all()
    return TcpListener(sockets, factory)
