"""Write the agent's advice into the last section of docs/runbook.md. Run it after changing any."""

from pathlib import Path

from vrqoe.agent.alerts.advice import ADVICE_BY_CAUSE, SITUATIONS
from vrqoe.agent.alerts.rules import RULES

RUNBOOK = Path(__file__).resolve().parents[1] / "docs" / "runbook.md"
_TABLE_HEAD = "| Source | Rule or cause | Advice |\n|---|---|---|\n"


def with_current_advice(text: str) -> str:
    """Return the run-book with everything from the table's head on written anew."""
    tables = {name: rule.advice for name, rule in RULES.items()} | ADVICE_BY_CAUSE
    names_by_advice: dict[tuple[str, str], list[str]] = {}
    for situation, source in SITUATIONS.items():
        for name, table in tables.items():
            if situation in table:
                names_by_advice.setdefault((source, table[situation]), []).append(f"`{name}`")
    rows = [
        f"| {source} | {', '.join(names)} | {advice} |\n"
        for (source, advice), names in names_by_advice.items()
    ]
    return text[: text.index(_TABLE_HEAD)] + _TABLE_HEAD + "".join(rows)


if __name__ == "__main__":
    updated = with_current_advice(RUNBOOK.read_text(encoding="utf-8"))
    RUNBOOK.write_text(updated, encoding="utf-8", newline="\n")
