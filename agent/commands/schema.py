"""Print JSON Schema: one document that defines every message, or that of one."""

import argparse
import json

_MESSAGES = ("sample", "estimate", "alert", "summary")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("message", nargs="?", choices=_MESSAGES, help="default: all")


def run(arguments: argparse.Namespace) -> int:
    import msgspec

    from vrqoe.collectors.sample import Sample

    from ..alerts.alert import Alert
    from ..estimate import Estimate, Summary

    kinds = dict(zip(_MESSAGES, (Sample, Estimate, Alert, Summary), strict=True))
    if arguments.message:
        schema = msgspec.json.schema(kinds[arguments.message])
    else:
        references, definitions = msgspec.json.schema_components(kinds.values())
        schema = {"anyOf": references, "$defs": definitions}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | schema, indent=2))
    return 0
