"""What can be checked of the Compose file, the Dockerfile and the unit without running them."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support import needs
from tests.support.deploy import DEPLOY, shipped
from tests.support.processes import free_port
from vrqoe.agent.config import loading as config
from vrqoe.agent.server.access import AccessControl
from vrqoe.collectors.errors import InputError

COMPOSE = shipped("compose.yaml")
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_ENV = dict(re.findall(r"(VRQOE_\w+)=(\S+)", DOCKERFILE))


def test_secrets_are_random_kept_and_those_that_compose_names(tmp_path):
    script = shutil.copy(DEPLOY / "make_secrets.py", tmp_path)

    def made():
        subprocess.run([sys.executable, script], check=True)
        return [(tmp_path / secret["file"]).read_text() for secret in COMPOSE["secrets"].values()]

    first = made()
    assert len(set(first)) == len(first)
    assert made() == first


def test_every_path_and_address_that_a_service_uses_is_given_to_it():
    for name, service in SERVICES.items():
        mounts = [volume.split(":")[:2] for volume in service["volumes"]]
        text = str(service)
        for source, _ in mounts:
            assert source in COMPOSE["volumes"] or (DEPLOY / source).is_dir()
            text += "".join(path.read_text() for path in (DEPLOY / source).rglob("*.yml"))
        assert set(re.findall(r"/run/secrets/(\w+)", text)) == set(service.get("secrets", ())), name
        for path in re.findall(r"/etc/[\w./]+", text):
            [inside] = [s + path.removeprefix(t) for s, t in mounts if path.startswith(t)]
            assert (DEPLOY / inside).exists()
        for other, port in re.findall(rf"\b({'|'.join(SERVICES)}):(\d{{4,}})", text):
            assert SERVICES[other]["ports"] == [f"127.0.0.1:{port}:{port}"]
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])


def test_the_image_is_given_all_that_the_package_is_built_from():
    project = tomllib.loads((needs.ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    needed = {"pyproject.toml", project["project"]["readme"]}
    needed.update(project["tool"]["setuptools"]["package-dir"].values())
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    let_in = re.findall(r"!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text())
    assert needed <= set(copied) == set(let_in)


def test_the_image_does_not_start_without_a_token(monkeypatch):
    for name, value in IMAGE_ENV.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match="needs a token"):
        AccessControl(config.load_config().listen)


def test_the_agent_serves_prometheus_under_the_containers_settings(start_agent, tmp_path):
    env = IMAGE_ENV | SERVICES["agent"]["environment"]
    del env["VRQOE_CACHE_DIR"]  # or it would compile the models afresh
    for name in SERVICES["agent"]["secrets"]:
        (tmp_path / name).write_text("secret")
    env = {name: value.replace("/run/secrets", str(tmp_path)) for name, value in env.items()}
    agent = start_agent("--mqtt", f"mqtt://127.0.0.1:{free_port()}", env=env)
    [target] = shipped("prometheus/targets.yml")[0]["targets"]
    assert agent.get("/metrics", headers={"Host": target}).status == 401
    scrape = {"Host": target, "Authorization": "Bearer secret"}
    assert agent.get("/metrics", headers=scrape).status == 200
    assert "ignoring the variable" not in agent.log
    probe = re.search(r'"-c", "(.*)"\]', DOCKERFILE)[1].replace(
        "10360", str(agent.address("http")[1])
    )
    subprocess.run([sys.executable, "-c", probe], check=True)


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "vrqoe.service"
    text = (DEPLOY / "systemd/vrqoe.service").read_text()
    unit.write_text(text.replace("/opt/vrqoe/bin/python", sys.executable))
    for verb in (
        ["verify", "--recursive-errors=no"],
        ["security", "--offline=true", "--threshold=20"],
    ):
        command = [needs.program("systemd-analyze"), *verb, unit]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
        assert result.returncode == 0, result.stdout + result.stderr
        assert unit.name not in result.stderr
