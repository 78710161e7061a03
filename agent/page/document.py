"""The page as one HTML document, with the policy that lets only its own code run."""

import base64
import hashlib
import json
from importlib import resources
from string import Template

from vrqoe.models.outputs import CAUSES, SCORES

from ..alerts.rules import RULES
from ..estimate import EXPORTED_FIELDS

_STYLES = ("page", "detail", "history")
# The scripts are joined into one, so they share one scope.
_SCRIPTS = "words dom chart cards detail live tables plots overview history report page"


def live_page_html() -> bytes:
    """Return the live page, which asks the agent for its data."""
    return b"null".join(page_html_around_data(is_live=True))


def page_html_around_data(is_live: bool) -> tuple[bytes, bytes]:
    """Return the text before and after the place where a report holds its data."""
    style = "\n".join(_read_asset(f"{name}.css") for name in _STYLES)
    script = "\n".join(_read_asset(f"{name}.js") for name in _SCRIPTS.split())
    for name, words in CAUSES.items():
        style += f":root {{ --{name}: {words.colour}; }} .{name} {{ --cause: var(--{name}); }}\n"
    rule_names = {name: rule.title for name, rule in RULES.items()}
    fields = [field._asdict() for field in EXPORTED_FIELDS if field.title]
    tables = json.dumps([CAUSES, SCORES, rule_names, fields])
    script = f"const [CAUSES, MODELS, RULE_NAMES, FIELDS] = {tables};\n{script}"
    policy = (
        f"default-src 'none'; script-src {_csp_hash(script)}; style-src {_csp_hash(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * is_live
    )
    before, after = (
        Template(part).substitute(policy=policy, style=style, script=script).encode()
        for part in _read_asset("page.html").split("$data")
    )
    return before, after


def _read_asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _csp_hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
