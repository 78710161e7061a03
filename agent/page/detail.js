// One player, or one past session, in full: its badge, its figures, its alerts and its chart.

/** Whether a live row's figures describe this moment, and not the last one that was reported. */
const isCurrent = ({ status, state }) => status.shows_mos && state !== "ended";

/** The colour, figure and word of a row. The agent decides its status, in status.py. */
function badgeParts({ mos, status: { severity, word, shows_mos } }) {
  const grade = gradeOf(mos);
  const warning = ["bad", "poor"].includes(grade) ? grade : "fair";
  const colour = { alarm: "bad", warning, idle: "unscored", graded: grade }[severity];
  return { colour, figure: shows_mos ? formatNumber(mos, 1) : "–", word: word || grade };
}

function scoreBadge(row) {
  const { colour, figure, word } = badgeParts(row);
  const isUpperBound = row.flags.includes("picture_assumed") && figure !== "–";
  return html(`span.score.${colour}`, html("b", isUpperBound && html("i", "≤"), figure), html("small", word));
}

const clampMos = (mos) => Math.min(Math.max(mos, 1), 5);

const figureItem = (name, value, title) => withProperties(html("div", html("dt", name), html("dd", value)), { title });

function keyFigures({ row, estimate, isPast }) {
  const { mos, mos_error, stall_count } = estimate;
  const stalls = `${stall_count} (${formatNumber(estimate.stall_s, 1)} s)`;
  const unknown = estimate.flags.includes("stalls_unknown");
  const band = mos != null && mos_error != null && `${formatNumber(clampMos(mos - mos_error), 1)} to ${formatNumber(clampMos(mos + mos_error), 1)}`;
  const scores = isPast
    ? [
      ["Session MOS", formatNumber(estimate.session_mos), "session_mos: how the session will be remembered"],
      ["Lowest MOS", formatNumber(estimate.min_mos), "min_mos"],
      ["Final MOS", formatNumber(mos), "mos, as the session ended"],
    ]
    : [
      isCurrent(row) && band && ["90% band", band, "mos ± mos_error: where viewers' mean rating is likely to lie"],
      isCurrent(row) && ["Video MOS", formatNumber(estimate.video_mos), "video_mos: the present picture alone"],
      ["Session MOS", formatNumber(estimate.session_mos), "session_mos: how the session will be remembered"],
    ];
  return [
    ...scores.filter(Boolean),
    ["Stalls", unknown ? (stall_count ? `≥ ${stalls}` : "unknown") : stalls, "stall_count (stall_s)"],
    ["Start-up", `${formatNumber(estimate.startup_s, 1)} s`, "startup_s"],
    ["Played", formatDuration(estimate.played_s), "played_s"],
  ].map((figure) => figureItem(...figure));
}

/** The fields that the agent only passes on, such as the frame rate and the battery. */
function readings({ row, estimate }) {
  const items = FIELDS.map(({ path, title, unit, description }) => {
    const value = path.split(".").reduce((part, name) => part?.[name], estimate);
    return value != null && figureItem(title, formatField(value, unit), description);
  }).filter(Boolean);
  const asOf = !isCurrent(row) && figureItem("Last heard", formatClock(estimate.ts), "These figures are from then.");
  return (asOf || items.length > 0) && html(`dl.figures.readings${asOf ? ".stale" : ""}`, asOf, items);
}

function alertBanners({ row, alerts }) {
  const dismiss = row.state === "lost" && html("button.dismiss", "Dismiss");
  const banners = row.alerts.map((alert) => {
    const [since] = alerts.find(([, fired]) => fired.status === "firing" && fired.rule === alert.rule) ?? [];
    return html(
      `p.event.firing.${alertColour(alert)}`,
      html("b", `▲ ${alertName(alert)}`),
      html("span", alert.session !== row.session && ["In its session ", html("bdi", alert.session), ": "], alert.message),
      since != null && html("time", `since ${formatClock(since)}`),
      !alert.recovering && html("span.advice", alert.advice),
    );
  });
  const subject = row.state === "lost" ? "Lost" : html("bdi", row.host);
  return [row.state in STATE_NOTES && html("p.event.away", html("b", subject), html("span", STATE_NOTES[row.state]), dismiss), banners];
}

function detailHeader(detail) {
  const { row, estimate, live_sessions, isPast } = detail;
  const about = joinWithDots(
    row.name && row.player,
    !isPast && (isCurrent(row) || row.state in STATE_NOTES ? row.state : row.status.word),
    estimate.contents?.join(", ") ?? estimate.content,
    formatName(estimate),
    row.session !== row.player && `session ${row.session}`,
    live_sessions > 1 && `the newest of ${live_sessions} live sessions`,
    (isPast || liveData.hosts.length > 0) && `on ${row.host}`,
    ...Object.entries(estimate.labels ?? {}).map(([name, value]) => `${name} ${value}`),
  );
  const open = estimate.state === "ended" ? "" : ", and not yet ended";
  const when = isPast && estimate.started_ts >= UNIX_TIMES_FROM && `${formatDayAndClock(estimate.started_ts)} to ${formatClock(estimate.ts)}${open}`;
  return [
    html(
      "div.top",
      scoreBadge(row),
      html("div.who", html("h2", html("bdi", displayName(row))), html("p.faint", about), when && html("p.faint", when)),
      html("dl.figures", keyFigures(detail)),
    ),
    !isPast && [alertBanners(detail), readings(detail)],
    estimate.mos == null && estimate.played_s > 0 && html("p.faint", "No MOS: the player's samples describe no picture that can be scored."),
  ];
}

function chartLegend(points, cursor) {
  const value = (field) => cursor != null && html("b", ` ${formatNumber(points[field][cursor])}`);
  const entry = (kind, ...words) => html("span", html(`i.key-${kind}`), words);
  return [
    entry("mos", "MOS", value("mos")),
    points.mos_error.some(Boolean) && entry("band", "90% band"),
    entry("picture", "Video MOS", value("video_mos")),
    entry("stall", "Stall"),
    entry("idle", "Pause, seek or start"),
    entry("alert", "Alert"),
    points.fps?.[cursor] != null && html("b", formatField(points.fps[cursor], "fps")),
    cursor != null && html("b.when", `${formatClock(points.ts[cursor])}, ${points.state[cursor]}`),
  ];
}

function lossesCard({ row, estimate, points }, cursor, isPast) {
  const lost = (cause) => (cursor == null ? row.loss && (row.loss[cause] ?? 0) : points[cause][cursor]);
  const causes = Object.entries(CAUSES).filter(([cause]) => cause !== "latency" || estimate.format === "remote");
  const when = cursor != null ? `at ${formatClock(points.ts[cursor])}` : isPast ? "on average" : "now";
  const most = Math.max(1, ...Object.keys(CAUSES).map((cause) => lost(cause) ?? 0));
  return card(
    `Points lost ${when}`,
    html("ul.measures", causes.map(([cause, [name, meaning]]) => html(
      lost(cause) >= 0.005 ? "li" : "li.nil",
      html("span", html(`i.swatch.${cause}`), html("b", name), html("small", meaning)),
      progressBar((lost(cause) ?? 0) / most, cause),
      html("data", formatNumber(lost(cause))),
    ))),
  );
}

function card(title, ...content) {
  return html("div.card", html("h3", title), content);
}

function modelsCard({ scores, model }, isPast) {
  const entries = Object.entries(scores).map(([key, value]) => {
    const [name, scale] = MODELS[key] ?? [key];
    return html(
      "li",
      html("span", html("b", name), key === model && html("span.chip", "in use")),
      scale ? html("small", scale) : progressBar((value - 1) / 4),
      html("data", formatNumber(value)),
    );
  });
  const title = isPast ? "Each model's last score" : "Each model's score";
  return entries.length > 0 && card(title, html("ul.measures.tight", entries));
}

function workloadCard({ decode_load, download_load }) {
  const entry = (name, load) => load != null && html(
    "li",
    html("span", html("b", name), load > 1 && html("small.late", "cannot keep up")),
    progressBar(load / 2, load > 1 ? "stalling" : ""),
    html("data", `${formatNumber(load)} s`),
  );
  return (decode_load ?? download_load) != null && card(
    "Work for each second of video",
    html("ul.measures.tight", entry("Decoding", decode_load), entry("Downloading", download_load)),
  );
}

function latencyCard({ latency_ms, stages_ms }, isPast) {
  const stages = Object.entries(stages_ms ?? {});
  const whole = Math.max(latency_ms ?? 0, ...stages.map(([, ms]) => ms), 1);
  const entry = (name, ms, kind) => html("li", html("span", html("b", name)), progressBar(ms / whole, kind), html("data", `${formatNumber(ms, 0)} ms`));
  return (latency_ms != null || stages.length > 0) && card(isPast ? "Latency at the end" : "Latency", html(
    "ul.measures.tight",
    latency_ms != null && entry("Motion to photon", latency_ms, "latency"),
    stages.map(([stage, ms]) => entry(STAGE_NAMES[stage] ?? stage, ms)),
  ));
}

function perceiveCard({ observed, predicted }) {
  const zones = ["Centre", "Around it", "Out of view"];
  const measures = [
    ["Index", (p) => formatNumber(p.perceive)],
    ...zones.map((zone, z) => [`${zone}, Mbit/s`, (p) => formatNumber(p.zone_mbps[z])]),
    ["Switches by zone", (p) => p.zone_switches.map((n) => formatNumber(n, 0)).join(" / ")],
    ["Stalled, s", (p) => formatNumber(p.stall_s)],
    ["Start-up, s", (p) => formatNumber(p.startup_s)],
  ];
  const cells = (write) => [observed, predicted].map((p) => html("td", p ? write(p) : "–"));
  return (observed || predicted) && card("PERCEIVE", html(
    "table",
    html("tr", html("td"), html("th", "Observed"), html("th", "Predicted")),
    measures.map(([name, write]) => html("tr", html("th", name), cells(write))),
  ), html("p.faint", predicted ? "Predicted from the network's measures." : "A prediction needs the network's measures in the samples."));
}

function pastAlertsCard({ alerts, estimate }, isPast) {
  const past = alerts.filter(([, alert]) => isPast || alert.status === "resolved");
  const shown = isPast ? past : past.slice(-MAX_RESOLVED_ALERTS).reverse();
  const some = estimate.alerts > shown.length ? `: the last ${shown.length} of ${estimate.alerts}` : "";
  return shown.length > 0 && card(isPast ? `Alerts${some}` : "Resolved alerts", shown.map(([since, alert]) => html(
    "p.event",
    html("b", alertName(alert)),
    html("span", alert.message),
    html("time", alert.status === "firing" ? `since ${formatClock(since)}` : `${formatClock(since)} to ${formatClock(alert.ts)}`),
  )));
}

function flagsCard(flags) {
  const note = (flag) => html("p.note", html("b", flagName(flag)), html("small", FLAG_NOTES[flag]));
  return flags.length > 0 && card("Read with care", flags.map(note));
}

function drawDetail(detail, cursor) {
  const { estimate, points, isPast } = detail;
  const width = byId("chart").clientWidth;
  const charted = points.ts.length > 0 && width > 0;
  patchChildren(byId("head"), detailHeader(detail));
  const none = html("p.faint", isPast ? "No chart: it made room for newer sessions." : "No chart: the agent has more players than limits.players.");
  patchChildren(byId("chart"), charted ? mosChart(detail, width, cursor) : none);
  patchChildren(byId("key"), charted && chartLegend(points, cursor));
  patchChildren(byId("losses"), lossesCard(detail, cursor), flagsCard(estimate.flags));
  patchChildren(byId("scores"), titlesCard(detail.titles), latencyCard(estimate, isPast), workloadCard(estimate), modelsCard(estimate, isPast), perceiveCard(estimate));
  patchChildren(byId("resolved"), pastAlertsCard(detail));
}
