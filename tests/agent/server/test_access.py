"""The token, origins and the Host header. Nothing here listens or connects beyond loopback."""

import socket

import pytest

from tests.support.processes import wait_for
from tests.support.scoring import FLAT
from vrqoe.agent.config.settings import ListenSettings
from vrqoe.agent.server.access import AccessControl
from vrqoe.collectors.errors import InputError


def test_open_addresses_need_a_token_or_an_opt_out(monkeypatch):
    with pytest.raises(InputError, match="needs a token"):
        AccessControl(ListenSettings(http="0.0.0.0:1", allow_unauthenticated=True))
    monkeypatch.setenv("VRQOE_TOKEN", "t")
    for name in ("udp", "tcp"):
        with pytest.raises(InputError, match="allow_unauthenticated"):
            AccessControl(ListenSettings(**{name: "[::]:1"}))
    access = AccessControl(ListenSettings("0.0.0.0:1", "off", "[::]:2", allow_unauthenticated=True))
    assert access.addresses == {"http": ("0.0.0.0", 1), "tcp": ("::", 2)}


def test_the_token_guards_data_and_is_never_logged(start_agent):
    agent = start_agent(env={"VRQOE_TOKEN": "s3cret", "VRQOE_LOG_LEVEL": "debug"})
    for path in ("/metrics", "/v1/sessions", "/v1/sessions?token=wrong", "/v1/sessions?token=%ff"):
        assert agent.get(path).status == 401
    assert agent.post(FLAT).status == agent.post(b"sid=1", "/v1/cmcd").status == 401
    assert agent.get("/ready").status == 200
    assert agent.post(FLAT, headers={"Authorization": "Bearer s3cret"}).json()["accepted"] == 1
    assert len(agent.get("/v1/sessions?token=s3cret").json()) == 1
    with socket.create_connection(agent.address("http")) as client:
        client.sendall(b"GET /?token=s3cret HTTP/9\r\nAuthorization Bearer s3cret\r\n\r\n")
        assert b" 400 " in client.recv(100)
    agent.stop()
    agent.wait_for_log("without the right token")
    assert "s3cret" not in agent.log


def test_pages_from_other_origins(start_agent):
    agent = start_agent(config='[listen]\norigins = ["loopback", "https://player.example/"]')
    preflight = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "content-type",
    }

    def statuses(origin):
        headers = {"Origin": origin}
        replies = [
            agent.get("/v1/samples", headers=headers | preflight, method="OPTIONS"),
            agent.post(FLAT, headers=headers),
            agent.get("/v1/sessions", headers=headers),
        ]
        for reply in replies:
            shared = reply.status < 400 and origin != agent.url
            assert reply.headers["Access-Control-Allow-Origin"] == (origin if shared else None)
        return [reply.status for reply in replies]

    for stranger in (
        "https://other.example",
        "null",
        "http://127.0.0.1.other.example",
        "http://player.example",
    ):
        assert statuses(stranger) == [403, 403, 403]
    assert agent.sessions() == []
    agent.wait_for_log("refused a preflight from a page at 'https://other.example'")
    agent.wait_for_log("a page at 'null'; .* Serve it over HTTP")
    assert statuses("http://localhost:8080") == [204, 200, 403]
    assert statuses("https://player.example") == [204, 200, 200]
    assert statuses(agent.url)[1:] == [200, 200]


def test_the_host_header_is_checked(start_agent):
    agent = start_agent(config='[listen]\nhosts = ["Agent.example"]')
    hosts = {
        "rebound.example:1": 403,
        "localhost.example": 403,
        "localhost:1": 200,
        "agent.example": 200,
        "[::1]:1": 200,
    }
    assert {
        host: agent.get("/v1/sessions", headers={"Host": host}).status for host in hosts
    } == hosts
    assert agent.metric("vrqoe_requests_refused_total", reason="host") == 2


def test_a_browser_cannot_post_through_the_tcp_port(start_agent):
    agent = start_agent()
    with socket.create_connection(agent.address("tcp")) as client:
        client.sendall(b'POST / HTTP/1.1\r\nHost: localhost\r\n\r\n{"player":"page"}\n')
    wait_for(lambda: agent.metric("vrqoe_samples_rejected_total", collector="tcp"))
    assert agent.sessions() == []


def test_a_beacon_without_an_origin_needs_the_pass_that_only_an_allowed_page_can_read(start_agent):
    agent, hidden = start_agent(), {"Origin": "null"}
    given = agent.post(FLAT, headers={"Origin": "http://localhost:8080"}).headers["Vrqoe-Pass"]
    for path in ("/v1/samples", "/vrqoe.js"):
        refused = agent.post(FLAT, path, headers={"Origin": "https://other.example"})
        assert (refused.status >= 400, refused.headers["Vrqoe-Pass"]) == (True, None)
    assert agent.post(FLAT, f"/v1/samples?pass={given}", headers=hidden).status == 200
    assert agent.post(FLAT, "/v1/samples?pass=guess", headers=hidden).status == 403
    assert agent.get(f"/v1/sessions?pass={given}", headers=hidden).status == 403
