"""vrqoe.js in Firefox, whose closing page may hide its origin."""

import ssl
import subprocess
import uuid

import pytest

from tests.support import needs, stream
from tests.support.agent import AgentProcess
from tests.support.firefox import firefox
from tests.support.processes import wait_for

pytestmark = pytest.mark.slow

PAGE = """<!doctype html>
<meta name="referrer" content="{policy}">
<video src="top.mp4" muted autoplay loop></video>
<script src="{agent}/vrqoe.js"></script>
<script>
  const options = {{ player: location.hash.slice(1), video: {{ bitrate_kbps: 700 }} }};
  vrqoe.watch(document.querySelector("video"), options);
</script>
"""
POLICIES = "strict-origin-when-cross-origin", "no-referrer"  # the first is the default


def self_signed(folder):
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    command = [needs.program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    command += ["-subj", "/CN=127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firefox")
    agent = AgentProcess(folder / "agent")
    try:
        files = [stream.make_clip(folder / "top.mp4", 10)]
        for policy in POLICIES:
            files.append(folder / f"{policy}.html")
            files[-1].write_text(PAGE.format(policy=policy, agent=agent.url))
        tls = self_signed(folder)
        with (
            stream.serve(*files) as http,
            stream.serve(*files) as https,
            firefox(folder) as browser,
        ):
            accept = https.get_request

            def accept_securely():
                link, address = accept()
                secure = tls.wrap_socket(link, server_side=True, do_handshake_on_connect=False)
                return secure, address

            https.get_request = accept_securely
            agent.wait_until_ready()
            yield browser, {"http": http.url, "https": https.url.replace("http", "https")}, agent
    finally:
        agent.stop()


@pytest.mark.parametrize("leaving", ["close", "leave the site", "follow a link"])
@pytest.mark.parametrize(("scheme", "policy"), [("https", POLICIES[0]), ("http", POLICIES[1])])
def test_a_video_is_scored_and_a_closed_page_ends_its_session(site, scheme, policy, leaving):
    browser, urls, agent = site
    player = uuid.uuid4().hex

    def estimate():
        return next((e for e in agent.sessions() if e["player"] == player), {})

    tab = browser.open(f"{urls[scheme]}{policy}.html#{player}")
    wait_for(lambda: estimate().get("mos"), 90)
    if leaving == "close":
        browser.close(tab)
    else:
        browser.go(tab, f"{urls[scheme]}next.html" if leaving == "follow a link" else "about:blank")
    # When the page's process ends with it, the last beacon may be lost, and the one before stands.
    quiet = ["ended"] if leaving == "follow a link" else ["ended", "paused"]
    wait_for(lambda: estimate()["state"] in quiet or "refused" in agent.log)
    assert "refused" not in agent.log
    assert estimate()["played_s"] > 0
