"""Write the dashboards:  python deploy/grafana/build.py [FOLDER]"""

import json
import sys
from pathlib import Path

from panels import (
    Json,
    dashboard,
    graph,
    heatmap,
    override,
    stat,
    table,
    thresholds,
    timeline,
    variable,
)

from vrqoe.agent.alerts.rules import RULES_BY_PRIORITY
from vrqoe.models.outputs import CAUSES

# Between double quotes, no format of Grafana's escapes both `"` and `\`. An escaped pattern in a
# raw string carries any name but one with a backtick, and those are neither listed nor linked.
HOSTS = "instance=~`${instance:regex}`"
PLAYER = f"{HOSTS}, player=~`${{player:regex}}`"
NO_BACKTICK = r"[^\\x60]*"
AGENTS = f'job="vrqoe", {HOSTS}'

MOS: Json = {"min": 1, "max": 5, "decimals": 2} | thresholds("red", (3, "orange"), (3.5, "green"))
SHARE_LOST: Json = {"unit": "percentunit", "decimals": 1} | thresholds("green", (0.05, "red"))
BATTERY: Json = {"unit": "percentunit", "decimals": 0, "max": 1} | thresholds(
    "red", (0.15, "green")
)
HEAT: Json = {"unit": "celsius", "decimals": 0, "min": None}
NONE_IS_GOOD: Json = {"decimals": 0} | thresholds("green", (1, "red"))
CAUSE_COLOURS = {name: words.colour for name, words in CAUSES.items()}
PLAYER_URL = (
    "/d/vrqoe-player?${__url_time_range}&${datasource:queryparam}"
    "&var-instance=${__data.fields.Host:percentencode}"
    "&var-player=${__data.fields.link:percentencode}"
)


def rate(metric: str, where: str = HOSTS) -> str:
    return f"rate({metric}{{{where}}}[$__rate_interval])"


def live(series: str) -> str:
    """Leave out the last figures of a player that has ended, or from which nothing is heard."""
    gone = 'vrqoe_player_state{state="ended"} or vrqoe_alert{rule=~"silent|disconnected"}'
    return f"({series} unless on (instance, player) ({gone}))"


def measured_losses(series: str) -> str:
    """The default headline does not measure switching, and gives it as 0."""
    return f'({series} unless vrqoe_mos_loss{{cause="switching"}} == 0)'


def losses(title: str, expr: str) -> Json:
    colours = [
        override(cause, {"color": {"mode": "fixed", "fixedColor": colour}})
        for cause, colour in CAUSE_COLOURS.items()
    ]
    about = "They add up to 5 less the MOS."
    return graph(title, about, {"{{cause}}": expr}, stacked=True, decimals=2, overrides=colours)


def with_name_and_link(expr: str) -> str:
    """Add the label `name` where the player has one, and `link` where Grafana can quote it."""
    names = (
        f"topk by (instance, player) (1, last_over_time(vrqoe_player_info{{{HOSTS}}}[$__range]))"
    )
    named = f"({expr}) * on (instance, player) group_left (name) {names}"
    either = f"{named} or on (instance, player) ({expr})"
    return f'label_replace({either}, "link", "$1", "player", "({NO_BACKTICK})")'


def scores(
    title: str, about: str, labels: dict[str, str], values: dict[str, str], graded: bool = True
) -> Json:
    """A table with the lowest first value on top, in which each player links to its dashboard.

    If it is `graded`, each MOS has the colour of its value.
    """
    mos_cell = {"type": "color-background" if graded else "auto"}
    unknown = {"type": "special", "options": {"match": "null+nan", "result": {"text": "–"}}}
    styles: dict[str, Json] = {
        "Player": {"links": [{"title": "Open this player", "url": PLAYER_URL}]},
        "MOS": MOS | {"custom.cellOptions": mos_cell, "mappings": [unknown]},
        "Watched": {"unit": "s"},
        "Frozen": SHARE_LOST,
        "Stalls": {"decimals": 0},
        "Battery": BATTERY | {"custom.cellOptions": {"type": "color-background"}},
        "Temperature": HEAT,
        # The option was renamed in Grafana 12.
        "link": {"custom.hidden": True, "custom.hideFrom.viz": True},
    }
    if "player" in labels:
        labels = {"name": "Name"} | labels | {"link": "link"}
        values = {heading: with_name_and_link(expr) for heading, expr in values.items()}
    headings = [*labels.values(), *values]
    overrides = [override(name, style) for name, style in styles.items() if name in headings]
    return table(title, about, labels, values, overrides=overrides)


def ranking(
    title: str, labels: dict[str, str], mos: str, prefix: str, watched: tuple[str, ...]
) -> Json:
    """Over the chosen period. The counters `watched` add up to the time watched."""

    def total(metric: str) -> str:
        return f"sum by ({', '.join(labels)}) (increase(vrqoe_{metric}{{{HOSTS}}}[$__range]))"

    watched_s = f"({' + '.join(map(total, watched))} > 0)"
    values = {
        "MOS": f"{total(f'{mos}_sum')} / {total(f'{mos}_count')} and {watched_s}",
        "Watched": watched_s,
        "Frozen": f"{total(f'{prefix}stall_seconds_total')} / {watched_s}",
        "Stalls": f"{total(f'{prefix}stalls_total')} and {watched_s}",
    }
    return scores(title, "The mean MOS of the time watched, worst first.", labels, values)


def fleet() -> Json:
    mos, who = live(f"vrqoe_mos{{{HOSTS}}}"), {"player": "Player", "instance": "Host"}
    alerts = " or ignoring (rule, cause) ".join(
        f'vrqoe_alert{{{HOSTS}, rule="{rule}"}}' for rule in RULES_BY_PRIORITY
    )
    buckets = f"sum by (le) ({rate('vrqoe_watched_mos_bucket')})"
    mean = f"sum({rate('vrqoe_watched_mos_sum')}) / (sum({rate('vrqoe_watched_mos_count')}) > 0)"
    stall_ratio = f"player:vrqoe_stall:ratio5m{{{HOSTS}}}"
    states = f'vrqoe_player_state{{{HOSTS}, state!="ended"}}'
    lost = f'vrqoe_player_state{{{HOSTS}, state="lost"}}'
    missed = live(f"vrqoe_missed_frames_ratio{{{HOSTS}}}")
    figures = [
        stat("Players", "Those with a live session, or lost.", f"count({states}) or vector(0)"),
        stat(
            "Lost",
            "Those that vanished while playing.",
            f"count({lost}) or vector(0)",
            **NONE_IS_GOOD,
        ),
        stat("Mean MOS", "By time watched.", mean, **MOS),
        stat("Worst MOS", "Of any live player.", f"min({mos})", **MOS),
        stat("Frames missed", "By the worst live player.", f"max({missed})", **SHARE_LOST),
        stat("Alerts", "One for each player.", f"count({alerts}) or vector(0)", **NONE_IS_GOOD),
    ]
    # A player that has no MOS, such as one that is stuck, keeps its row.
    worst = f"bottomk(50, {mos}) * ignoring (state) group_right () {states}"
    worst += f" or ({states} unless ignoring (state) {mos}) * NaN"
    firing = f"({alerts}) * vrqoe_alert_mos or ({alerts}) * NaN"
    tables = [
        scores("Worst players", "Now.", who | {"state": "State"}, {"MOS": worst}),
        scores(
            "Alerts firing",
            "Each player's leading alert, with the MOS of the session that it is about.",
            who | {"rule": "Rule", "cause": "Cause"},
            {"MOS": firing},
            graded=False,  # a player under an alert is never green
        ),
    ]
    batteries = live(f"vrqoe_battery_ratio{{{HOSTS}}}")
    heat = live(f"vrqoe_temperature_celsius{{{HOSTS}}}")
    spread_missed = {"mean player": f"avg({missed})", "worst player": f"max({missed})"}
    headsets = [
        scores(
            "Headsets", "Now, the emptiest first.", who, {"Battery": batteries, "Temperature": heat}
        ),
        graph("Frames missed", "Frozen time counts as missed.", spread_missed, **SHARE_LOST),
    ]
    watched = "played_seconds_total", "stall_seconds_total"
    rankings = [
        ranking("Players over the period", who, "player_mos", "", watched),
        ranking(
            "Content over the period",
            {"content": "Content"},
            "content_mos",
            "content_",
            ("content_watched_seconds_total",),
        ),
    ]
    spread = {
        "mean": mean,
        "median": f"histogram_quantile(0.5, {buckets})",
        "worst tenth": f"histogram_quantile(0.1, {buckets})",
    }
    distribution = [
        heatmap("MOS distribution", "Viewers at each MOS, summed over hosts.", buckets),
        graph("MOS", "By time watched. Percentiles are within a quarter point.", spread, **MOS),
    ]
    stalls = {"mean player": f"avg({stall_ratio})", "worst player": f"max({stall_ratio})"}
    by_state = {"{{state}}": f"count by (state) ({states})"}
    # Not `avg`: only some players have the cause `latency`.
    each_loss = measured_losses(live(f"vrqoe_mos_loss{{{HOSTS}}}"))
    mean_losses = f"sum by (cause) {each_loss} / scalar(count({mos}))"
    causes = [
        losses("Points lost, on average", mean_losses),
        graph("Time frozen", "Share of the last five minutes' viewing.", stalls, **SHARE_LOST),
        graph("Players by state", "", by_state, stacked=True, decimals=0),
    ]
    hosts = variable("instance", "Host", 'up{job="vrqoe"}', many=True)
    rows = [(4, figures), (9, tables), (8, headsets), (9, rankings), (9, distribution), (8, causes)]
    return dashboard("fleet", [hosts], rows)


def player() -> Json:
    def of(metric: str, more: str = "") -> str:
        return f"vrqoe_{metric}{{{PLAYER}{more and ', '}{more}}}"

    stall_ratio = f"player:vrqoe_stall:ratio5m{{{PLAYER}}}"
    figures = [
        stat("Name", "As given with --name.", of("player_info"), "{{name}}"),
        stat("MOS", "The rolling window, with its stalls and switches.", live(of("mos")), **MOS),
        stat("Largest loss", "", f"topk(1, {of('mos_loss')})", "{{cause}}"),
        stat("State", "", of("player_state"), "{{state}}"),
        stat("Session", "How it will be remembered.", of("session_mos"), **MOS),
        stat("Time frozen", "Share of the last five minutes' viewing.", stall_ratio, **SHARE_LOST),
        stat("Battery", "", of("battery_ratio"), **BATTERY),
        stat("Start-up", "", of("startup_seconds"), unit="s", decimals=1),
    ]
    lines = {
        "MOS": of("mos"),
        "picture alone": of("video_mos"),
        "session": of("session_mos"),
        "band, top": f"clamp_max({of('mos')} + {of('mos_error')}, 5)",
        "band, bottom": f"clamp_min({of('mos')} - {of('mos_error')}, 1)",
    }
    edge: Json = {"custom.lineWidth": 0, "color": {"mode": "fixed", "fixedColor": "gray"}}
    edge["custom.hideFrom"] = {"legend": True, "tooltip": False, "viz": False}
    fill = {"custom.fillBelowTo": "band, bottom", "custom.fillOpacity": 25}
    band = [override("band, top", edge | fill), override("band, bottom", edge)]
    quality = [
        graph("MOS", "The shaded part is the 90% band.", lines, overrides=band, **MOS),
        losses("Points lost", measured_losses(of("mos_loss"))),
    ]
    events = [
        timeline("Alerts", "", {"{{rule}}: {{cause}}": of("alert")}, "red"),
        timeline("State", "As of each scrape.", {"{{state}}": of("player_state")}, "blue"),
        timeline("Flags", "Reasons to trust the score less.", {"{{flag}}": of("flag")}, "orange"),
    ]
    frozen = {"frozen": rate("vrqoe_stall_seconds_total", PLAYER)}
    waits = {"buffer": of("buffer_seconds"), "tile delay": of("tile_delay_seconds")}
    loads = {"decoding": of("decode_load_ratio"), "downloading": of("download_load_ratio")}
    total = {"motion to photon": of("latency_seconds")}
    stages = {"{{stage}}": of("latency_stage_seconds")}
    rates = {"shown": of("fps"), "wanted": of("refresh_hz")}
    headset = [
        graph("Frames a second", "", rates, decimals=0),
        graph(
            "Frames missed",
            "Frozen time counts as missed.",
            {"missed": of("missed_frames_ratio")},
            **SHARE_LOST,
        ),
        graph("Battery", "", {"charge": of("battery_ratio")}, **BATTERY),
        graph("Temperature", "", {"headset": of("temperature_celsius")}, **HEAT),
    ]
    remote = [
        graph("Latency", "Remote rendering only.", total, unit="s"),
        graph("Latency by stage", "Render is the game's part.", stages, stacked=True, unit="s"),
    ]
    playback = [
        graph("Stalls", "Share of the time.", frozen, stacked=True, unit="percentunit"),
        graph("Bitrate", "All streams together.", {"video": of("bitrate_bps")}, unit="bps"),
        graph("Buffer and tile delay", "", waits, unit="s"),
        graph(
            "Work for each second of video",
            "Point clouds only. Above 1 s it cannot keep up.",
            loads,
            unit="s",
            **thresholds("green", (1, "red")),
        ),
    ]
    each = {"{{model}}": of("model_mos", 'model!~"qstar|perceive"')}
    qstar = {"qstar": of("model_mos", 'model="qstar"')}
    zones = {"zone {{zone}}, {{source}}": of("perceive_zone_bitrate_bps")}
    models = [
        graph("Each model's MOS", "", each, **MOS),
        graph("Q-STAR", "0 to 1; not a MOS.", qstar, max=1),
        graph("PERCEIVE", "An index; not a MOS.", {"{{source}}": of("perceive_index")}, min=None),
        graph("PERCEIVE's zones", "Zone 1 is the centre of the view.", zones, unit="bps"),
    ]
    variables = [
        variable("instance", "Host", "vrqoe_player_state"),
        variable("player", "Player", f'vrqoe_player_state{{{HOSTS}, player=~"{NO_BACKTICK}"}}'),
    ]
    rows = [
        (4, figures),
        (10, quality),
        (5, events),
        (7, headset),
        (7, playback),
        (7, remote),
        (7, models),
    ]
    return dashboard("player", variables, rows)


def health() -> Json:
    def total(metric: str) -> str:
        return f"sum(vrqoe_{metric}{{{HOSTS}}})"

    def by(labels: str, metric: str) -> str:
        return f"sum by ({labels}) ({rate(f'vrqoe_{metric}_total')})"

    def each(title: str, about: str, expr: str, unit: str) -> Json:
        return graph(title, about, {"{{instance}}": expr}, unit=unit)

    down = f'count(ALERTS{{alertname="VrqoeAgentDown", {HOSTS}}}) or vector(0)'
    figures = [
        stat("Agents ready", "", total("ready")),
        stat("Agents down", "Those with VrqoeAgentDown pending or firing.", down, **NONE_IS_GOOD),
        stat("Sessions", "", total("sessions")),
        stat("Players left out", "Past limits.players.", total("players_omitted"), **NONE_IS_GOOD),
        stat("Connected to the broker", "", total("mqtt_connected")),
        stat("Messages waiting", "For the broker.", total("mqtt_waiting"), unit="short"),
    ]
    refused = {
        "rejected: {{reason}}": by("reason", "samples_rejected"),
        "refused: {{reason}}": by("reason", "requests_refused"),
        "closed: {{reason}}": by("reason", "connections_closed"),
        "collector failed": f"sum({rate('vrqoe_collector_failures_total')})",
    }
    scored = {"{{collector}}": by("collector", "samples")}
    connections = {"{{collector}}": f"sum by (collector) (vrqoe_connections{{{HOSTS}}})"}
    intake = [
        graph("Samples scored", "", scored, stacked=True, unit="ops"),
        graph("Faults", "Samples rejected, requests refused, links closed.", refused, unit="ops"),
        graph("Open connections", "", connections, decimals=0),
    ]
    flow = {
        "produced": f"sum({rate('vrqoe_mqtt_produced_total')})",
        "delivered": f"sum({rate('vrqoe_mqtt_delivered_total')})",
        "dropped: {{kind}}": by("kind", "mqtt_dropped"),
        "of those, refused": f"sum({rate('vrqoe_mqtt_refused_total')})",
        "from the fleet: {{result}}": by("result", "fleet_messages"),
    }
    outputs = [
        graph("MQTT messages", "", flow, unit="mps"),
        each("MQTT backlog", "Messages waiting.", f"vrqoe_mqtt_waiting{{{HOSTS}}}", "short"),
        each("Outbox", "On disk.", f"vrqoe_mqtt_outbox_bytes{{{HOSTS}}}", "bytes"),
        each("History", "On disk.", f"vrqoe_history_bytes{{{HOSTS}}}", "bytes"),
    ]
    process = [
        each("CPU", "Share of one core.", rate("process_cpu_seconds_total", AGENTS), "percentunit"),
        each("Memory", "Resident.", f"process_resident_memory_bytes{{{AGENTS}}}", "bytes"),
        each("Scrape time", "", f"scrape_duration_seconds{{{AGENTS}}}", "s"),
        each("Uptime", "", f"time() - process_start_time_seconds{{{AGENTS}}}", "s"),
    ]
    hosts = variable("instance", "Host", 'up{job="vrqoe"}', many=True)
    return dashboard("health", [hosts], [(4, figures), (8, intake), (8, outputs), (8, process)])


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for build in (fleet, player, health):
        text = json.dumps(build(), indent=1) + "\n"
        (folder / f"{build.__name__}.json").write_text(text, encoding="utf-8", newline="\n")
