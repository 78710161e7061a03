// One player, or one past session, in full.

const MOST_RESOLVED_SHOWN = 6;

/** A MOS is coloured by its grade only while it is what a viewer sees. */
function standing({ mos, state, session, alert }) {
  const rule = alert && !alert.recovering && alert.session === session && alert.rule;
  if (state in AWAY) return { kind: "unscored", figure: "–", word: state };
  if (["silent", "stuck"].includes(rule)) return { kind: "bad", figure: "–", word: rule };
  const figure = fixed(mos, 1);
  if (rule === "stalled") return { kind: "bad", figure, word: "stalled" };
  if (mos != null && ["ended", "starting", "seeking"].includes(state)) return { kind: "unscored", figure, word: state };
  return { kind: grade(mos), figure, word: grade(mos) };
}

function score(row) {
  const { kind, figure, word } = standing(row);
  const bound = row.flags.includes("picture_assumed") && figure !== "–";
  return html(`span.score.${kind}`, html("b", bound && html("i", "≤"), figure), html("small", word));
}

function largestLoss(loss) {
  return Object.keys(CAUSES).reduce((a, b) => ((loss[b] ?? 0) > loss[a] ? b : a));
}

const onScale = (mos) => Math.min(Math.max(mos, 1), 5);

function figuresOf(estimate, isPast) {
  const { mos, mos_error, stall_count } = estimate;
  const stalls = `${stall_count} (${fixed(estimate.stall_s, 1)} s)`;
  const unknown = estimate.flags.includes("stalls_unknown");
  const band = mos != null && mos_error != null && `${fixed(onScale(mos - mos_error), 1)} to ${fixed(onScale(mos + mos_error), 1)}`;
  const scores = isPast
    ? [
      ["Session MOS", fixed(estimate.session_mos), "session_mos: how the session will be remembered"],
      ["Lowest MOS", fixed(estimate.min_mos), "min_mos"],
      ["Final MOS", fixed(mos), "mos, as the session ended"],
    ]
    : [
      band && ["90% band", band, "mos ± mos_error: where viewers' mean rating is likely to lie"],
      ["Video MOS", fixed(estimate.video_mos), "video_mos: the present picture alone"],
      ["Session MOS", fixed(estimate.session_mos), "session_mos: how the session will be remembered"],
    ];
  return [
    ...scores.filter(Boolean),
    ["Stalls", unknown ? (stall_count ? `≥ ${stalls}` : "unknown") : stalls, "stall_count (stall_s)"],
    ["Start-up", `${fixed(estimate.startup_s, 1)} s`, "startup_s"],
    ["Played", span(estimate.played_s), "played_s"],
  ].map(([name, value, title]) => withProperties(html("div", html("dt", name), html("dd", value)), { title }));
}

function banner({ row: { alert, state, host, session }, alerts }) {
  if (state in AWAY) return html("p.event.away", html("b", html("bdi", host)), html("span", AWAY[state]));
  if (!alert) return null;
  const [since] = alerts.find(([, fired]) => fired.status === "firing" && fired.rule === alert.rule) ?? [];
  return html(
    "p.event.firing",
    html("b", `▲ ${alertName(alert)}`),
    html("span", alert.session !== session && ["In its session ", html("bdi", alert.session), ": "], alert.message),
    since != null && html("time", `since ${clock(since)}`),
  );
}

function headline(detail, isPast) {
  const { row, estimate, live_sessions } = detail;
  const about = dotted(
    !isPast && row.state,
    estimate.content,
    FORMATS[estimate.format],
    row.session !== row.player && `session ${row.session}`,
    live_sessions > 1 && `the newest of ${live_sessions} live sessions`,
    (isPast || view.hosts.length > 0) && `on ${row.host}`,
    ...Object.entries(estimate.labels ?? {}).map(([name, value]) => `${name} ${value}`),
  );
  const open = estimate.state === "ended" ? "" : ", and not yet ended";
  const when = isPast && estimate.started_ts >= UNIX_TIMES_FROM && `${dayAndClock(estimate.started_ts)} to ${clock(estimate.ts)}${open}`;
  return [
    html(
      "div.top",
      score(row),
      html("div.who", html("h2", html("bdi", row.player)), html("p.faint", about), when && html("p.faint", when)),
      html("dl.figures", figuresOf(estimate, isPast)),
    ),
    banner(detail),
    estimate.mos == null && estimate.played_s > 0 && html("p.faint", "No MOS: the player's samples describe no picture that can be scored."),
  ];
}

function chartKey(points, cursor) {
  const value = (field) => cursor != null && html("b", ` ${fixed(points[field][cursor])}`);
  const entry = (kind, ...words) => html("span", html(`i.key-${kind}`), words);
  return [
    entry("mos", "MOS", value("mos")),
    points.mos_error.some(Boolean) && entry("band", "90% band"),
    entry("picture", "Video MOS", value("video_mos")),
    entry("stall", "Stall"),
    entry("idle", "Pause, seek or start"),
    entry("alert", "Alert"),
    cursor != null && html("b.when", `${clock(points.ts[cursor])}, ${points.state[cursor]}`),
  ];
}

function losses({ row, estimate, points }, cursor, isPast) {
  const lost = (cause) => (cursor == null ? row.loss && (row.loss[cause] ?? 0) : points[cause][cursor]);
  const causes = Object.entries(CAUSES).filter(([cause]) => cause !== "latency" || estimate.format === "remote");
  const when = cursor != null ? `at ${clock(points.ts[cursor])}` : isPast ? "on average" : "now";
  const most = Math.max(1, ...Object.keys(CAUSES).map((cause) => lost(cause) ?? 0));
  return card(
    `Points lost ${when}`,
    html("ul.measures", causes.map(([cause, [name, meaning]]) => html(
      lost(cause) >= 0.005 ? "li" : "li.nil",
      html("span", html(`i.swatch.${cause}`), html("b", name), html("small", meaning)),
      bar((lost(cause) ?? 0) / most, cause),
      html("data", fixed(lost(cause))),
    ))),
  );
}

function card(title, ...content) {
  return html("div.card", html("h3", title), content);
}

function models({ scores, model }, isPast) {
  const entries = Object.entries(scores).map(([key, value]) => {
    const [name, scale] = MODELS[key] ?? [key];
    return html(
      "li",
      html("span", html("b", name), key === model && html("span.chip", "in use")),
      scale ? html("small", scale) : bar((value - 1) / 4),
      html("data", fixed(value)),
    );
  });
  const title = isPast ? "Each model's last score" : "Each model's score";
  return entries.length > 0 && card(title, html("ul.measures.tight", entries));
}

function loads({ decode_load, download_load }) {
  const entry = (name, load) => load != null && html(
    "li",
    html("span", html("b", name), load > 1 && html("small.late", "cannot keep up")),
    bar(load / 2, load > 1 ? "stalling" : ""),
    html("data", `${fixed(load)} s`),
  );
  return (decode_load ?? download_load) != null && card(
    "Work for each second of video",
    html("ul.measures.tight", entry("Decoding", decode_load), entry("Downloading", download_load)),
  );
}

function latency({ latency_ms, stages_ms }, isPast) {
  const stages = Object.entries(stages_ms ?? {});
  const whole = Math.max(latency_ms ?? 0, ...stages.map(([, ms]) => ms), 1);
  const entry = (name, ms, kind) => html("li", html("span", html("b", name)), bar(ms / whole, kind), html("data", `${fixed(ms, 0)} ms`));
  return (latency_ms != null || stages.length > 0) && card(isPast ? "Latency at the end" : "Latency", html(
    "ul.measures.tight",
    latency_ms != null && entry("Motion to photon", latency_ms, "latency"),
    stages.map(([stage, ms]) => entry(STAGES[stage] ?? stage, ms)),
  ));
}

function playout({ observed, predicted }) {
  const zones = ["Centre", "Around it", "Out of view"];
  const measures = [
    ["Index", (p) => fixed(p.perceive)],
    ...zones.map((zone, z) => [`${zone}, Mbit/s`, (p) => fixed(p.zone_mbps[z])]),
    ["Switches by zone", (p) => p.zone_switches.map((n) => fixed(n, 0)).join(" / ")],
    ["Stalled, s", (p) => fixed(p.stall_s)],
    ["Start-up, s", (p) => fixed(p.startup_s)],
  ];
  const cells = (write) => [observed, predicted].map((p) => html("td", p ? write(p) : "–"));
  return (observed || predicted) && card("PERCEIVE", html(
    "table",
    html("tr", html("td"), html("th", "Observed"), html("th", "Predicted")),
    measures.map(([name, write]) => html("tr", html("th", name), cells(write))),
  ), html("p.faint", predicted ? "Predicted from the network's measures." : "A prediction needs the network's measures in the samples."));
}

function pastAlerts({ alerts, estimate }, isPast) {
  const past = alerts.filter(([, alert]) => isPast || alert.status === "resolved");
  const shown = isPast ? past : past.slice(-MOST_RESOLVED_SHOWN).reverse();
  const some = estimate.alerts > shown.length ? `: the last ${shown.length} of ${estimate.alerts}` : "";
  return shown.length > 0 && card(isPast ? `Alerts${some}` : "Resolved alerts", shown.map(([since, alert]) => html(
    "p.event",
    html("b", alertName(alert)),
    html("span", alert.message),
    html("time", alert.status === "firing" ? `since ${clock(since)}` : `${clock(since)} to ${clock(alert.ts)}`),
  )));
}

function caveats(flags) {
  const note = (flag) => html("p.note", html("b", flagName(flag)), html("small", FLAGS[flag]));
  return flags.length > 0 && card("Read with care", flags.map(note));
}

function drawDetail(detail, cursor, isPast) {
  const { estimate, points } = detail;
  const width = byId("chart").clientWidth;
  const charted = points.ts.length > 0 && width > 0;
  update(byId("head"), headline(detail, isPast));
  const none = html("p.faint", isPast ? "No chart: it made room for newer sessions." : "No chart: the agent has more players than limits.players.");
  update(byId("chart"), charted ? chart(detail, width, cursor) : none);
  update(byId("key"), charted && chartKey(points, cursor));
  update(byId("losses"), losses(detail, cursor, isPast), caveats(estimate.flags));
  update(byId("scores"), latency(estimate, isPast), loads(estimate), models(estimate, isPast), playout(estimate));
  update(byId("resolved"), pastAlerts(detail, isPast));
}
