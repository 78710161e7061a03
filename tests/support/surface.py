"""What programs can rely on, read from the product as they would read it."""

import json
import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import vrqoe


def flags(command):
    return sorted(
        set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", vrqoe(*command.split(), "-h").stdout))
    )


def fields():
    """The fields of each message and of each of its parts."""
    definitions = json.loads(vrqoe("schema").stdout)["$defs"]
    return {name: sorted(part["properties"]) for name, part in definitions.items()}


def metrics(agent):
    """Each metric's type and labels."""
    return {
        family.name: " ".join([family.type, *sorted({k for s in family.samples for k in s.labels})])
        for family in text_string_to_metric_families(agent.get("/metrics").body.decode())
        if family.samples
    }
