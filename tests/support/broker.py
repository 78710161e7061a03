"""A real Mosquitto on 127.0.0.1, and a subscriber for any broker."""

import contextlib
import getpass
import json
import select
import socket
import socketserver
import subprocess
import threading
import uuid
from typing import NamedTuple

from paho.mqtt import client as paho

from tests.support import needs
from tests.support.processes import free_port, stop, wait_for


class Mosquitto:
    """`with Mosquitto(folder) as broker`. It can be killed and started again on the same port.

    `config` is more lines for the listener, `users` maps names to passwords, and `acl` is the text
    of an ACL file. A `queue` of None leaves Mosquitto's own limit on a subscriber's messages.
    """

    def __init__(self, folder, config="", users=None, acl=None, queue=1_000_000):
        self._program = needs.program("mosquitto")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read `folder`
            "set_tcp_nodelay true",
            f"max_queued_messages {queue}" if queue else "",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if users else 'true'}",
            config,
        ]
        if users:
            passwords = folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            passwords.chmod(0o600)
            subprocess.run([needs.program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            (folder / "acl").write_text(acl)
            lines.append(f"acl_file {folder / 'acl'}")
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        log = self.folder / "mosquitto.log"
        with log.open("ab") as file:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

        def listening():
            assert self.process.poll() is None, log.read_text()
            socket.create_connection(("127.0.0.1", self.port)).close()
            return True

        wait_for(listening, what="Mosquitto")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        stop(self.process)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@contextlib.contextmanager
def doorman(port, hangs_up_on):
    """A URL that leads to the broker on `port`, but hangs up on a message as managed brokers do.

    `hangs_up_on` is given its topic, and how many messages its connection has carried before.
    """

    class Door(socketserver.BaseRequestHandler):
        def handle(self):
            client, carried = self.request, 0
            with contextlib.suppress(OSError, IndexError), socket.socket() as broker:
                broker.connect(("127.0.0.1", port))
                while True:
                    if broker in select.select([broker, client], [], [])[0]:
                        if not (data := broker.recv(65536)):
                            return
                        client.sendall(data)
                        continue
                    head = client.recv(2, socket.MSG_WAITALL)
                    while head[-1] > 127:
                        head += bytes([client.recv(1)[0]])
                    size = sum((byte & 127) << 7 * index for index, byte in enumerate(head[1:]))
                    body = client.recv(size, socket.MSG_WAITALL) if size else b""
                    if head[0] >> 4 == 3:  # PUBLISH
                        if hangs_up_on(body[2 : 2 + int.from_bytes(body[:2])].decode(), carried):
                            return
                        carried += 1
                    broker.sendall(head + body)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Door) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"mqtt://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    qos: int


class Subscriber:
    """`with Subscriber(port) as seen` gathers messages on a thread, and reconnects by itself.

    It blocks, so a broker on the test's own event loop needs `asyncio.to_thread`.
    """

    def __init__(self, port, topic="#", qos=1, login=None, tls=None, persistent=False):
        self.messages = []
        self._port, self._subscribed = port, threading.Event()
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex[:20], clean_session=not persistent
        )
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.on_connect = lambda *_: client.subscribe(topic, qos)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(
            Received(message.topic, message.payload, message.retain, message.qos)
        )

    def of(self, kind):
        """The estimates, alerts or summaries so far, decoded."""
        return [json.loads(m.payload) for m in self.messages[:] if m.topic.endswith(f"/{kind}")]

    def wait_for(self, kind, count=1):
        wait_for(lambda: len(self.of(kind)) >= count, what=f"{count} of {kind}")
        return self.of(kind)

    def statuses(self):
        return [m.payload.decode() for m in self.messages[:] if m.topic.endswith("/status")]

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._client.publish(topic, payload, 1, retain).wait_for_publish(30)

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(30), "the broker did not answer the subscription"
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
