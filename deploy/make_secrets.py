"""Write the random secrets that compose.yaml needs into deploy/secrets/. It replaces none."""

import secrets
from pathlib import Path

NAMES = ("vrqoe_token", "mqtt_password", "mqtt_fleet_password", "grafana_password")


def main() -> None:
    # Each container reads its files as a user of its own, so it is the folder that is private.
    folder = Path(__file__).resolve().with_name("secrets")
    folder.mkdir(mode=0o700, exist_ok=True)
    for path in (folder / name for name in NAMES):
        if not path.exists():
            path.write_text(secrets.token_hex(24), encoding="ascii")
            path.chmod(0o644)
        print(path)


if __name__ == "__main__":
    main()
