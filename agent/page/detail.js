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
      ["Main loss", lossName(row.cause), "cause: what could have been better"],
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
  const asOf = !isCurrent(row) && figureItem("As of", formatClock(estimate.ts), "These figures are not live.");
  return (asOf || items.length > 0) && html(`dl.figures.readings${asOf ? ".stale" : ""}`, asOf, items);
}

function alertBanners({ row, alerts }) {
  const banners = row.alerts.map((alert) => {
    const [since] = alerts.find(([, fired]) => fired.status === "firing" && fired.rule === alert.rule) ?? [];
    return html(
      `p.event.firing.${alertColour(alert)}`,
      html("b", `▲ ${alertName(alert)}`),
      html("span", alert.session !== row.session && ["In its session ", html("bdi", alert.session), ": "], alert.message),
      since != null && html("time", `since ${formatClock(since)}`),
      !alert.recovering && html("span.advice", html("b", "What to do: "), alert.advice),
    );
  });
  const dismiss = row.state === "lost" && html("button.dismiss", "Dismiss");
  return [banners, row.state in STATE_NOTES && html("p.event.away", html("span", STATE_NOTES[row.state]), dismiss)];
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
    ),
    !isPast && alertBanners(detail),
    html("div.facts", !isPast && readings(detail), html("dl.figures", keyFigures(detail))),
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

function drawDetail(detail, cursor) {
  const { estimate, points, isPast } = detail;
  const width = byId("chart").clientWidth;
  const charted = points.ts.length > 0 && width > 0;
  patchChildren(byId("head"), detailHeader(detail));
  const none = html("p.faint", isPast ? "No chart: it made room for newer sessions." : "No chart: the agent has more players than limits.players.");
  patchChildren(byId("chart"), charted ? mosChart(detail, width, cursor) : none);
  patchChildren(byId("key"), charted && chartLegend(points, cursor));
  patchChildren(byId("losses"), lossesCard(detail, cursor), flagsCard(estimate.flags));
  patchChildren(byId("scores"), titlesCard(detail.titles), latencyCard(detail), workloadCard(estimate), modelsCard(estimate, isPast), perceiveCard(estimate));
  patchChildren(byId("resolved"), pastAlertsCard(detail));
}
