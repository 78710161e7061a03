// The cards beneath a player's chart.

const MAX_RESOLVED_ALERTS = 6;
const MIN_LISTED_LOSS = 0.005;

/** Words for when a player's last estimate was made, since it may not be the present. */
function estimateTime({ row, estimate, isPast }) {
  if (isPast) return "at the end";
  return isCurrent(row) ? "now" : `at ${formatClock(estimate.ts)}`;
}

/** A cause that has cost nothing is left out, since it may not have been measured. */
function lossesCard(detail, cursor) {
  const { estimate, points, isPast } = detail;
  const loss = (isPast && estimate.mean_loss) || estimate.loss;
  const lost = (cause) => (cursor == null ? loss && (loss[cause] ?? 0) : points[cause][cursor]);
  const causes = Object.keys(CAUSES).filter((cause) => [loss?.[cause], ...points[cause] ?? []].some((value) => value >= MIN_LISTED_LOSS));
  const whenAtRest = isPast ? "on average" : estimateTime(detail);
  const when = cursor == null ? whenAtRest : `at ${formatClock(points.ts[cursor])}`;
  const most = Math.max(1, ...causes.map((cause) => lost(cause) ?? 0));
  const entry = (cause) => html(
    lost(cause) >= MIN_LISTED_LOSS ? "li" : "li.nil",
    html("span", html(`i.swatch.${cause}`), html("b", causeName(cause)), html("small", CAUSES[cause][1])),
    progressBar((lost(cause) ?? 0) / most, cause),
    html("data", formatNumber(lost(cause))),
  );
  return causes.length > 0 && card(`Points lost ${when}`, html("ul.measures", causes.map(entry)));
}

function modelsCard({ scores, model, flags, native, coefficients }, isPast) {
  const entries = Object.entries(scores).map(([key, value]) => {
    const isApp = key === "remote" && (native || flags.includes("picture_assumed"));
    const [name, scale] = isApp ? ["Smoothness and latency"] : MODELS[key] ?? [key];
    return html(
      "li",
      html("span", html("b", name), key === model && html("span.chip", "in use")),
      scale ? html("small", scale) : progressBar((value - 1) / 4),
      html("data", formatNumber(value)),
    );
  });
  const title = isPast ? "Each model's last score" : "Each model's score";
  return entries.length > 0 && card(title, html("ul.measures.tight", entries), coefficientsNote(coefficients));
}

const coefficientsNote = (files) => files?.length > 0 && html("p.faint", `Scored with the coefficients in ${files.join(", ")}.`);

function titlesCard(titles = []) {
  const cells = (title) => [mosBadge(title), formatDuration(title.watched_s), `${formatNumber(title.stall_s, 1)} s`];
  return titles.length > 0 && card("Each title, scored by itself", html(
    "table",
    html("tr", html("td"), ["Session MOS", "Watched", "Stalled"].map((heading) => html("th", heading))),
    titles.map((title) => html("tr", html("th", html("bdi", title.content ?? "(not named)")), cells(title).map((cell) => html("td", cell)))),
  ));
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

function latencyCard(detail) {
  const { latency_ms, stages_ms } = detail.estimate;
  const stages = Object.entries(stages_ms ?? {});
  const whole = Math.max(latency_ms ?? 0, ...stages.map(([, ms]) => ms), 1);
  const entry = (name, ms, kind) => html("li", html("span", html("b", name)), progressBar(ms / whole, kind), html("data", `${formatNumber(ms, 0)} ms`));
  return (latency_ms != null || stages.length > 0) && card(`Latency ${estimateTime(detail)}`, html(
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

function pastAlertsCard({ alerts, estimate, isPast }) {
  const past = alerts.filter(([, alert]) => isPast || alert.status === "resolved");
  const shown = isPast ? past : past.slice(-MAX_RESOLVED_ALERTS).reverse();
  const some = estimate.alerts > shown.length ? `: the last ${shown.length} of ${estimate.alerts}` : "";
  const title = isPast ? `Alerts${some}` : `Resolved alerts${past.length > shown.length ? `: the last ${shown.length}` : ""}`;
  const period = (since, { status, ts, reason }) => (status === "firing"
    ? `since ${formatClock(since)}`
    : joinWithDots(`${formatClock(since)} to ${formatClock(ts)}`, CLOSE_REASONS[reason] ?? reason));
  return shown.length > 0 && card(title, shown.map(([since, alert]) => html(
    "p.event",
    html("b", alertName(alert)),
    html("span", alert.message, isPast && alert.advice && html("small", alert.advice)),
    html("time", period(since, alert)),
  )));
}

function flagsCard(flags) {
  const notes = flags.filter((flag) => flag in FLAG_NOTES).map((flag) => html("p.note", html("b", flagName(flag)), html("small", FLAG_NOTES[flag])));
  return notes.length > 0 && card("Read with care", notes);
}
