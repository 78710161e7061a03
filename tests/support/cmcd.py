"""CMCD reports and log lines to start from, and both ways in without a server."""

import json

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.access_log import AccessLog
from vrqoe.collectors.players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from vrqoe.collectors.players.cmcd.report import parse_cmcd_reports
from vrqoe.collectors.sample import Sample

EPOCH_S = 1_800_000_000  # 2027-01-15 08:00:00 UTC


def events(*script, sid="a", timer_s=1):
    """Numbered reports from (seconds, state, more members), with timer reports between them."""
    timed = [(step[0], "ps", *step[1:]) for step in script]
    ticks = range(timer_s, int(script[-1][0]) + 1, timer_s) if timer_s else ()
    timed += [(at, "t", [step[1] for step in script if step[0] <= at][-1]) for at in ticks]
    timed.sort(key=lambda step: step[0])
    return [
        ",".join([f'e={event},sid="{sid}",sn={sn},sta={state},ts={stamp(at)}', *more])
        for sn, (at, event, state, *more) in enumerate(timed)
    ]


def numbered(*script):
    """Reports from (seconds, members)."""
    return [
        f'{members},br=900,sid="a",sn={sn},ts={stamp(at)}'
        for sn, (at, members) in enumerate(script)
    ]


def stamp(seconds):
    return round((EPOCH_S + seconds) * 1000)


def request(seconds, cmcd):
    """A line of a JSON access log."""
    return json.dumps({"wall": EPOCH_S + seconds, "url": "/s.m4s", "headers": {"CMCD": cmcd}})


class Collector:
    """What the endpoint does with a post, on a clock that the test moves."""

    def __init__(self):
        self.samples, self.errors, self.warnings = [], [], set()
        self.playbacks = CmcdPlaybackRegistry(self._keep, self.warnings.add)

    def _keep(self, item):
        (self.errors if isinstance(item, SampleError) else self.samples).append(item)

    def post(self, body, now=0.0, client="page"):
        self.playbacks.flush_due_samples(now)
        for _, report in parse_cmcd_reports(body):
            if isinstance(report, SampleError):
                self._keep(report)
            else:
                self.playbacks.add(report, labels_from_query("")[0], client, EPOCH_S + now, now)


def posted(lines):
    collector = Collector()
    for line in lines:
        collector.post(line)
    collector.playbacks.finish()
    return collector.samples


def read(lines):
    log = AccessLog()
    return [item for line in lines for item in log.feed(line)] + log.finish()


def logged(lines):
    """The samples of a log that has no fault but repeats."""
    items = read(lines)
    assert [i for i in items if isinstance(i, SampleError) and i.reason != "repeat"] == []
    return [item for item in items if isinstance(item, Sample)]


def seconds_in(state, samples):
    return sum(sample.duration_s for sample in samples if sample.state == state)
