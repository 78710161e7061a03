// The live view: the hosts, the list of players, and the one that is chosen.

const POLL_MS = 1000;
const BACKGROUND_POLL_MS = 4000; // the tab's title follows the players even while they are not in view
const OVERDUE_MS = 4000; // an answer that takes longer is not waited for with old figures on show
const MIN_NAMED_LOSS = 0.1;
const FLAG_IN_BADGE = "picture_assumed"; // its ≤ stands for this
const UNKNOWN_STATUS = { severity: "idle", word: "unknown", shows_mos: false };

const listItems = new Map(); // the list's elements, by the address of their player

let liveData = null;
let shownByDefault = null; // the player on show while none is chosen
let lastAnswerTs = null;
let isAgentLost = false;
let latestPoll = 0;
let pollTimer;

const needsAttention = ({ status, alerts, state }) => status.severity === "alarm" || state === "unheard" || (alerts.length > 0 && status.severity !== "idle");

function playerLink({ host, player }) {
  return hashLink({ only: hashParameter("only"), show: player, host: host === liveData.title ? null : host });
}

function deviceChips({ battery_ratio, charging, throttled, temperature_c }) {
  const battery = battery_ratio != null && `battery ${formatField(battery_ratio, "%")}${charging ? ", charging" : ""}`;
  const heat = joinWithDots(throttled && "hot", temperature_c != null && formatField(temperature_c, "°C"));
  return [battery && html("span.chip", battery), heat && html(throttled ? "span.chip.fair" : "span.chip", heat)];
}

function rowContent(row) {
  const isWatched = isCurrent(row) && ["playing", "stalled"].includes(row.state);
  const [cause, points] = row.main_loss ?? [];
  const loss = isWatched && points >= MIN_NAMED_LOSS && `${causeName(cause).toLowerCase()} −${formatNumber(points, 1)}`;
  const state = isCurrent(row) && !isWatched && row.state !== badgeParts(row).word && row.state;
  const notWorn = row.state === "paused" && row.device?.worn === false && "not worn";
  const figures = joinWithDots(state, notWorn, isWatched && row.fps != null && formatField(row.fps, "fps"), loss);
  const caveats = row.flags.filter((flag) => flag in FLAG_NOTES && flag !== FLAG_IN_BADGE);
  return [
    scoreBadge(row),
    html(
      "span.who",
      html("span", nameElement(displayName(row)), " ", liveData.hosts.length > 0 && html("small", nameElement(`on ${row.host}`))),
      row.content && html("small", nameElement(row.content)),
      figures && html("small", figures),
    ),
    sparkline(isCurrent(row) ? row.trend : []),
    html(
      "span.chips",
      row.alerts.map((alert) => html(`span.chip.${alertColour(alert)}`, `▲ ${alertName(alert)}`)),
      row.device && deviceChips(row.device),
      caveats.map((flag) => html("span.chip", flagName(flag))),
    ),
  ];
}

function drawRows(rows, shown) {
  const list = byId("rows");
  const focused = document.activeElement;
  const links = rows.map(playerLink);
  for (const [href, item] of listItems) {
    if (links.includes(href)) continue;
    item.remove();
    listItems.delete(href);
  }
  rows.forEach((row, i) => {
    if (!listItems.has(links[i])) listItems.set(links[i], html("li", anchor(links[i])));
    const item = listItems.get(links[i]);
    item.firstChild.ariaCurrent = String(row.host === shown?.host && row.player === shown.player);
    patchChildren(item.firstChild, rowContent(row));
    if (list.children[i] !== item) list.insertBefore(item, list.children[i] ?? null);
  });
  // Moving an element takes the focus from it.
  if (focused !== document.activeElement && list.contains(focused)) focused.focus({ preventScroll: true });
}

function hostCard({ name, offline_since, total, alerting, worst }) {
  const [only, offline] = [hashParameter("only") === name, offline_since != null];
  const tile = (row) => {
    const { colour, figure, word } = badgeParts(row);
    const title = `${displayName(row)}: ${row.alerts.map(alertName).join("; ") || word}`;
    const text = row.alerts.length > 0 ? `▲${figure === "–" ? "" : figure}` : figure;
    return withProperties(anchor(playerLink(row), text), { className: `tile ${colour}`, title });
  };
  const status = offline ? "offline" : joinWithDots(formatCount(total, "player"), alerting > 0 && `▲ ${alerting}`);
  return html(
    `li.card${only ? ".only" : ""}${offline ? ".offline" : ""}`,
    html(
      "p",
      withProperties(anchor(hashLink({ only: only ? null : name }), html("bdi", name)), { title: only ? "List every host" : "List this host alone" }),
      html("small", status, offline_since > 0 && ` since ${formatClock(offline_since)}`),
    ),
    html("div", worst.map(tile), total > worst.length && html("small", `+${total - worst.length}`)),
  );
}

const offlineHostCount = () => liveData.hosts.filter((host) => host.offline_since != null).length;

/** The header and the tab, which tell of the players in every view. */
function drawLiveSummary() {
  const { title, total, alerting, worst } = liveData;
  const offline = offlineHostCount();
  const fault = worst && needsAttention(worst) && `${displayName(worst)}: ${worst.status.word}`;
  const faults = alerting + offline;
  const news = `${faults ? `(${faults}) ` : ""}${fault || (offline ? "Host offline" : "")}`;
  const colour = offline || worst?.status.severity === "alarm" ? "alarm" : fault ? "warning" : "calm";
  if (isAgentLost) setTitle(title, "No answer", "unknown");
  else setTitle(title, news, colour);
  patchChildren(
    byId("counts"),
    total > 0 && formatCount(total, "player"),
    alerting > 0 && html("span.chip.bad", `▲ ${alerting} alerting`),
    offline > 0 && html("span.chip.bad", `${formatCount(offline, "host")} offline`),
  );
}

function drawLive() {
  drawLiveSummary();
  if (isShowingHistory()) return;
  const { rows, total, matching, hosts, details: [detail] } = liveData;
  showSections(total > 0 ? "main" : liveData.ready && "empty", hosts.length > 0 && "hosts");
  patchChildren(byId("hosts"), hosts.map(hostCard));
  const more = matching > rows.length && `The worst ${rows.length} of ${matching.toLocaleString("en")}.`;
  patchChildren(byId("more"), matching ? more : "No name matches.");
  byId("players-file").href = downloadUrl("v1/page/players.csv", listFilter());
  drawRows(rows, detail?.row);
  const absent = hashParameter("show") && [html("bdi", hashParameter("show")), " is not here. It will be shown if it reports."];
  const whyNone = isAgentLost ? "Nothing is known of this player until the agent answers." : absent;
  showDetail(detail, whyNone, hashLink({ only: hashParameter("only") }), "← All players");
}

/** Keep the names, and drop every figure, so that nothing old is taken for the present. */
function showAgentLost() {
  const since = lastAnswerTs ? ` It was last heard at ${formatClock(lastAnswerTs)}.` : "";
  setConnectionState("lost", `The agent does not answer.${since} Trying again.`);
  isAgentLost = true;
  if (!liveData) return setTitle("", "No answer", "unknown");
  const unknown = (row) => ({ ...row, status: UNKNOWN_STATUS, alerts: [], device: null, trend: [] });
  const hosts = liveData.hosts.map((host) => ({ ...host, alerting: 0, worst: host.worst.map(unknown) }));
  liveData = { ...liveData, alerting: 0, rows: liveData.rows.map(unknown), hosts, details: [] };
  drawLive();
}

/** Keep the player on show, so that the chart does not jump about, until only others need attention. */
function defaultPlayer({ rows: [worst], details: [detail] }) {
  return detail && worst && !needsAttention(detail.row) && needsAttention(worst) ? worst : detail?.row;
}

const listFilter = () => ({ only: hashParameter("only"), search: byId("search").value.trim() });

async function pollLiveData() {
  clearTimeout(pollTimer);
  const number = ++latestPoll;
  const isChosen = hashParameter("show") && !isShowingHistory();
  const wanted = isChosen ? { player: hashParameter("show"), host: hashParameter("host") } : shownByDefault;
  const overdue = setTimeout(() => number === latestPoll && showAgentLost(), OVERDUE_MS);
  const { status, data } = await fetchJson("v1/page/view", { player: wanted?.player, host: wanted?.host, ...listFilter() });
  clearTimeout(overdue);
  if (number !== latestPoll) return;
  if (status === 401) return askForToken();
  pollTimer = setTimeout(pollLiveData, document.hidden || isShowingHistory() ? BACKGROUND_POLL_MS : POLL_MS);
  if (!data) return showAgentLost();
  [liveData, lastAnswerTs, isAgentLost] = [data, Date.now() / 1000, false];
  if (!isChosen) shownByDefault = defaultPlayer(liveData);
  if (liveData.ready) setConnectionState("live");
  else setConnectionState("starting", "The agent is loading its models. Samples are kept meanwhile.");
  drawLive();
}

function listenToLiveControls() {
  byId("search").oninput = pollLiveData;
  byId("head").onclick = async ({ target }) => {
    if (!target.matches(".dismiss")) return;
    await fetchJson("v1/page/dismiss", { player: shownDetail.row.player, host: shownDetail.row.host }, "POST");
    location.hash = hashLink({ only: hashParameter("only") });
    pollLiveData();
  };
  // A phone that wakes still shows what it drew before it slept.
  document.onvisibilitychange = () => {
    if (document.hidden) return;
    if (Date.now() - 1000 * lastAnswerTs > BACKGROUND_POLL_MS + OVERDUE_MS) showAgentLost();
    refresh();
  };
}

function fillConnectionHelp() {
  const base = new URL(".", location.href).href;
  const secret = token ? "?token=TOKEN" : "";
  const sample = '{"player":"hmd-1","video":{"bitrate_kbps":8000,"width":1920,"height":1080}}';
  const url = `${base}v1/samples${secret}`;
  patchChildren(byId("curl"), `curl '${url}' \\\n  -d '${sample}'`);
  patchChildren(byId("powershell"), `Invoke-RestMethod -Method Post '${url}' \`\n  -Body '${sample}'`);
  patchChildren(byId("cmcd"), `${base}v1/cmcd${secret}`);
  patchChildren(byId("script"), `${base}vrqoe.js`);
  patchChildren(byId("replay"), `vrqoe replay FILE --to ${base.slice(0, -1)}`);
}
