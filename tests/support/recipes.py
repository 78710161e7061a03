"""The code in docs/players.md, so that tests run what users copy."""

import re

from tests.support.needs import ROOT

_DEFAULT_AGENT = "http://127.0.0.1:10360"


def blocks(heading, language, agent):
    """The blocks of code under a heading, with `agent` in the place of the default one."""
    page = (ROOT / "docs/players.md").read_text("utf-8")
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    found = re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)
    return [block.replace(_DEFAULT_AGENT, agent.url) for block in found]


def code(heading, language, agent):
    """The one such block. It must name the agent, or it would post to the default one."""
    (block,) = blocks(heading, language, agent)
    assert agent.url in block
    return block
