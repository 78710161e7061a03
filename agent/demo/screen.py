"""What the demo shows: a table redrawn on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Literal, TypeAlias

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ..alerts.alert import Alert
from ..estimate import Estimate, Summary
from ..exporters.terminal import describe_main_loss, format_two_decimals
from ..logs import escape_unprintable
from ..sessions.scorer import Scorer
from ..sessions.session import PlaybackSession
from .broker import HOST

EventKind: TypeAlias = Literal["staged", "ALERT", "resolved", "warning"]

_STYLES = {"staged": "cyan", "ALERT": "bold red", "resolved": "green", "warning": "yellow"}
_MAX_PLAYERS = 10  # the user may send to the demo too
_REPORT_EVERY_S = 5
_REDRAW_S = 0.1
_TREND_S, _TREND_MARKS = 60, 10
_HEADER_LINES = 9


class PlainDemoScreen:
    """Plain lines, for a pipe or a log."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0  # simulated
        self._scorer: Scorer | None = None
        self._is_stopping = False
        self._summaries: deque[Summary] = deque(maxlen=_MAX_PLAYERS)

    def print_line(self, text: str) -> None:
        print(text, flush=True)

    @contextlib.contextmanager
    def show_startup_step(self, text: str) -> Iterator[None]:
        """Announce a step of the start-up."""
        self.print_line(text)
        yield

    def start(self, scorer: Scorer, url: str, broker_port: int, moved: bool) -> None:
        self._scorer = scorer
        scorer.on_alert.append(self._show_alert)
        scorer.on_summary.append(self._summaries.append)
        why = " (a usual port was taken)" if moved else ""
        self.print_line(
            "\nvrqoe demo: a real agent, scoring seven simulated players. Ctrl-C stops it.\n\n"
            f"  Live page    {url}/{why}\n"
            f"  Prometheus   {url}/metrics\n"
            f"  MQTT broker  mqtt://{HOST}:{broker_port} (topics vrqoe/#)\n\n"
            "MOS runs from 1 (bad) to 5 (excellent). Faults are staged for each seat in turn;\n"
            "the agent is not told of them, and finds each from the player's samples.\n"
        )

    def show_event(self, kind: EventKind, text: str) -> None:
        self.print_line(f"{self._elapsed_time_text()}  {kind:<8}  {escape_unprintable(text)}")

    def refresh(self) -> None:
        """Call this after each simulated second."""
        if self.elapsed_s % _REPORT_EVERY_S == 0:
            for name, session in self._newest_session_by_player().items():
                now = session.estimate
                self.print_line(
                    f"{self._elapsed_time_text()}  {escape_unprintable(name):<27}  "
                    f"MOS {format_two_decimals(now.mos):>4}  "
                    f"main loss: {describe_main_loss(now):<15}  {_session_status_text(session)}"
                )

    def stop_updating(self) -> None:
        """Show no more events, since stopping the demo resolves every alert."""
        self._is_stopping = True

    def print_summaries(self) -> None:
        if self._summaries:
            self.print_line("\nSessions")
            for s in sorted((s for s in self._summaries if s.played_s), key=_player_label):
                name = (
                    _player_label(s) if s.session == s.player else f"{_player_label(s)}/{s.session}"
                )
                self.print_line(
                    f"  {escape_unprintable(name):<28}  "
                    f"session MOS {format_two_decimals(s.session_mos)}, "
                    f"lowest MOS {format_two_decimals(s.min_mos)}, stalled {s.stall_s:.1f} s, "
                    f"{s.alerts} alert{'s' * (s.alerts != 1)}"
                )
            self.print_line("\nNext, connect a player of your own to `vrqoe run`: see the README.")

    def _show_alert(self, alert: Alert) -> None:
        if not self._is_stopping:
            kind: EventKind = "ALERT" if alert.status == "firing" else "resolved"
            advice = f". {alert.advice}" if alert.status == "firing" else ""
            self.show_event(kind, f"{_player_label(alert)} ({alert.rule}): {alert.message}{advice}")

    def _newest_session_by_player(self) -> dict[str, PlaybackSession]:
        """Return each player's newest session, by the player's label."""
        players = list(self._scorer.players.values()) if self._scorer else []
        sessions = [player.current_session() for player in players[:_MAX_PLAYERS]]
        return dict(
            sorted(((_player_label(s.estimate), s) for s in sessions), key=lambda item: item[0])
        )

    def _elapsed_time_text(self) -> str:
        minutes, seconds = divmod(int(self.elapsed_s), 60)
        return f"{minutes:2}:{seconds:02}"


class LiveDemoScreen(PlainDemoScreen):
    """A table that is redrawn beneath the addresses, which stay put so that they can be clicked."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._live = Live(console=console, auto_refresh=False)
        self._drawn_at = 0.0
        self._events: deque[tuple[str, EventKind, str]] = deque(maxlen=20)
        self._trends: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TREND_S))

    def print_line(self, text: str) -> None:
        line = Text(text)
        line.highlight_regex(r"vrqoe demo|\w+://\S+|`[^`]+`", "bold")
        self._console.print(line)

    @contextlib.contextmanager
    def show_startup_step(self, text: str) -> Iterator[None]:
        with self._console.status(text, spinner="line"):
            yield
        self.print_line(text)

    def start(self, scorer: Scorer, url: str, broker_port: int, moved: bool) -> None:
        super().start(scorer, url, broker_port, moved)
        self._live.start()
        self._draw()

    def show_event(self, kind: EventKind, text: str) -> None:
        if self._live.is_started:
            self._events.append((self._elapsed_time_text(), kind, escape_unprintable(text)))
        else:
            super().show_event(kind, text)

    def refresh(self) -> None:
        for name, session in self._newest_session_by_player().items():
            if session.estimate.mos is not None:
                self._trends[name].append(session.estimate.mos)
        if time.monotonic() - self._drawn_at > _REDRAW_S:
            self._draw()

    def stop_updating(self) -> None:
        if self._live.is_started:
            self._draw()
            self._live.stop()
        super().stop_updating()

    def _draw(self) -> None:
        self._drawn_at = time.monotonic()
        players = self._player_table()
        room = max(self._console.height - _HEADER_LINES - players.row_count - 3, 4)
        # The cursor rests on an empty line, where the echo of Ctrl-C cannot wrap.
        self._live.update(Group(players, "", self._event_table(room), ""), refresh=True)

    def _player_table(self) -> Table:
        table = Table(box=None, pad_edge=False, header_style="dim")
        titles = (
            f"player at {self._elapsed_time_text().strip()}",
            "MOS",
            "past 60 s",
            "main loss",
            "status",
        )
        for title, width in zip(titles, (27, 4, _TREND_MARKS, 15, 12), strict=True):
            table.add_column(title, width=width, no_wrap=True, overflow="crop")
        for name, session in self._newest_session_by_player().items():
            now = session.estimate
            table.add_row(
                Text(escape_unprintable(name)),
                Text(
                    format_two_decimals(now.mos),
                    f"bold {'red' if session.alerts.firing else _mos_colour(now.mos)}",
                ),
                self._mos_sparkline(list(self._trends[name])),
                Text(describe_main_loss(now)),
                Text(_session_status_text(session), "bold red" if session.alerts.firing else ""),
            )
        return table

    def _mos_sparkline(self, scores: list[float]) -> Text:
        marks = "_.-=^" if self._console.options.ascii_only else "▁▂▃▄▅▆▇█"
        step, trend = _TREND_S // _TREND_MARKS, Text()
        for start in range(0, len(scores), step):
            mos = min(scores[start : start + step])
            trend.append(marks[round((mos - 1) / 4 * (len(marks) - 1))], _mos_colour(mos))
        return trend

    def _event_table(self, room: int) -> Table:
        """Return the newest events that fit in `room` lines."""
        width = max(self._console.width - len(f"{self._elapsed_time_text()}  resolved  "), 10)
        rows: list[tuple[Text, Text, Text]] = []
        for clock, kind, text in reversed(list(self._events)):
            room -= len(Text(text).wrap(self._console, width))
            if room < 0:
                break
            rows.append((Text(clock, "dim"), Text(f"{kind:<8}", _STYLES[kind]), Text(text)))
        table = Table.grid(padding=(0, 2))
        for row in reversed(rows):
            table.add_row(*row)
        if not self._events:
            table.add_row(Text("All is well. The first fault comes in a few seconds.", "dim"))
        return table


def _player_label(about: Estimate | Alert) -> str:
    return f"{about.name} {about.player}" if about.name else about.player


def _session_status_text(session: PlaybackSession) -> str:
    alert = session.alerts.leading_alert()
    if alert is None:
        return session.estimate.state
    return "recovering" if alert.recovering else alert.rule.upper()


def _mos_colour(mos: float | None) -> str:
    return "default" if mos is None else "red" if mos < 3 else "yellow" if mos < 3.5 else "green"


def open_demo_screen() -> PlainDemoScreen:
    console = Console(highlight=False)
    redrawn = sys.stdout.isatty() and not console.is_dumb_terminal
    return LiveDemoScreen(console) if redrawn else PlainDemoScreen()
