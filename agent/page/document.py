"""The page as one HTML document, with the policy that lets only its own code run."""

import base64
import hashlib
import json
from importlib import resources
from string import Template

import msgspec

from vrqoe.models.outputs import CAUSES, SCORES

from ..alerts.rules import RULES
from .page_data import ReportData

_STYLES = ("page", "detail", "history")
# The scripts are joined into one, so they share one scope.
_SCRIPTS = ("words", "dom", "chart", "detail", "live", "tables", "history", "page")


def render_document(report: ReportData | None = None) -> bytes:
    """Return the live page, which asks the agent for its data, or a report, which holds its own."""
    style = "\n".join(_read_asset(f"{name}.css") for name in _STYLES)
    script = "\n".join(_read_asset(f"{name}.js") for name in _SCRIPTS)
    for name, words in CAUSES.items():
        style += f":root {{ --{name}: {words.colour}; }} .{name} {{ --cause: var(--{name}); }}\n"
    tables = CAUSES, SCORES, {name: rule.title for name, rule in RULES.items()}
    script = f"const [CAUSES, MODELS, RULE_NAMES] = {json.dumps(tables)};\n{script}"
    policy = (
        f"default-src 'none'; script-src {_csp_hash(script)}; style-src {_csp_hash(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    if report is None:
        policy += "; connect-src 'self'"
    # Only `<` can end a script element, and in JSON it occurs only inside strings.
    data = msgspec.json.encode(report).decode().replace("<", "\\u003c")
    page = Template(_read_asset("page.html"))
    return page.substitute(policy=policy, style=style, script=script, data=data).encode()


def _read_asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _csp_hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
