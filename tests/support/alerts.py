"""A scorer whose alerts are collected, and samples of a headset."""

from tests.support.scoring import sample, scorer

STALLED, PAUSED, ENDED = {"state": "stalled"}, {"state": "paused"}, {"state": "ended"}


def rendered(**changes):
    """A second of remote rendering at 72 Hz, whose latency is 25 ms more than its stages'."""
    stages = {"render_ms": 10, "encode_ms": 5, "network_ms": 8, "decode_ms": 12}
    picture = {"bitrate_kbps": 60_000, "width": 3664, "height": 1920, "fps": 72, "refresh_hz": 72}
    picture |= stages | changes
    return {"remote": picture | {"latency_ms": 25 + sum(picture[name] for name in stages)}}


def story(alerts):
    return [(alert.rule, alert.status, alert.ts) for alert in alerts]


class AlertRecorder:
    """With the `clock` fixture, samples arrive live, from time 0 on. Without it they are a log."""

    def __init__(self, clock=None, **config):
        self.scorer, self.alerts, self.summaries, self._clock = scorer(**config), [], [], clock
        self.scorer.dispatcher.raises = True
        self.scorer.on_alert.append(self.alerts.append)
        self.scorer.on_summary.append(self.summaries.append)

    def play(self, samples):
        for parsed in map(sample, samples):
            if self._clock:
                self._clock.advance(parsed.duration_s)
            self.scorer.score(parsed, self._clock and self._clock.now)
            if self._clock:
                self.scorer.tick()
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self._clock.advance(1)
            self.scorer.tick()
        return self

    def of(self, rule):
        return [alert for alert in self.alerts if alert.rule == rule]

    def firing(self, player="default"):
        sessions = self.scorer.players.get(player)
        return {alert.rule for alert in sessions.firing_alerts()} if sessions else set()

    def reasons(self):
        return {alert.rule: alert.reason for alert in self.alerts if alert.status == "resolved"}

    def leading(self, player="default"):
        return self.scorer.players[player].leading_alert()


def alerts_for(samples, close=False, **rules):
    recorder = AlertRecorder(alerts=rules).play(samples)
    if close:
        recorder.scorer.close()
    return recorder.alerts
