// Past sessions: the agent's history, which is asked for, or a report, which holds its own.

const PERIODS = { "1h": "Last hour", today: "Today", yesterday: "Yesterday", "7d": "7 days", "30d": "30 days" };
const GROUP_KEYS = { player: "Player", content: "Content", host: "Host" };

let sessionList = { lines: [], total: 0 };
let sessionListAddress = null; // its address, so that coming back from a session finds the table as it was left

/** The present address, with some of its parts changed. */
function changedLink(change) {
  return hashLink({ ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), show: null, ...change });
}

const sessionLink = (line) => line.id != null && changedLink({ show: line.id });
const activeFilters = () => Object.keys(GROUP_KEYS).filter((key) => hashParameter(key) != null).map((key) => [key, hashParameter(key)]);
const filterLink = (key, name) => changedLink({ player: null, content: null, host: null, [key]: name ?? "" });

/** In Unix seconds, and by this browser's days. */
function chosenPeriod() {
  const midnight = (daysAgo) => {
    const date = new Date();
    date.setDate(date.getDate() - daysAgo);
    return date.setHours(0, 0, 0, 0) / 1000;
  };
  const typed = (name) => (hashParameter(name) ? Math.max(Date.parse(hashParameter(name)) / 1000, 0) : null);
  const name = hashParameter("history");
  if (name === "today") return { since: midnight(0) };
  if (name === "yesterday") return { since: midnight(1), until: midnight(0) };
  return name ? { since: name } : { since: typed("since"), until: typed("until") };
}

function sessionRow({ id, summary }) {
  const loss = summary.mean_loss ?? summary.loss;
  const watched_s = summary.played_s + summary.stall_s;
  return { ...summary, id, watched_s, mos: summary.session_mos ?? summary.mos, cause: loss && largestLoss(loss) };
}

function showSession(found, hasOthers) {
  showSections("main");
  const { summary, alerts, points } = found ?? {};
  const row = found && { ...sessionRow(found), state: null, loss: summary.mean_loss ?? summary.loss };
  const detail = found && { row, estimate: summary, alerts, points, isPast: true };
  showDetail(detail, "That session is not kept.", hasOthers && changedLink(), "← All sessions");
}

function drawSessions() {
  const words = byId("find").value.trim().toLowerCase();
  const names = (line) => [line.player, line.session, line.content, line.host, ...Object.values(line.labels ?? {})];
  const lines = sessionList.lines.filter((line) => names(line).some((name) => name?.toLowerCase().includes(words)));
  const some = sessionList.total > sessionList.lines.length ? `The worst ${sessionList.lines.length.toLocaleString("en")} of ` : "";
  const matching = words && ` (${lines.length.toLocaleString("en")} found)`;
  patchChildren(byId("listed-title"), some, formatCount(sessionList.total, "session"), matching);
  byId("plot").replaceChildren(...flattenChildren([sessionsPlot(lines, byId("plot").clientWidth, sessionLink)]));
  if (sessionList.drawn === words) return;
  sessionList.drawn = words;
  drawTable(byId("sessions"), sessionColumns(sessionList.lines, sessionLink), lines, INITIAL_SESSION_ROWS);
}

function choiceLink(href, words, current) {
  return withProperties(anchor(href, words), { ariaCurrent: String(current) });
}

function showOverview(ranking, by, whyNone) {
  showSections("past");
  byId("no-past").hidden = !whyNone;
  patchChildren(byId("no-past"), whyNone);
  byId("ranked").hidden = Boolean(whyNone) || !by;
  byId("listed").hidden = Boolean(whyNone);
  if (ranking && by) drawTable(byId("ranking"), rankColumns(by, (row) => filterLink(by, row[by])), ranking, INITIAL_RANKING_ROWS);
  patchChildren(byId("only"), activeFilters().map(([key, name]) => withProperties(
    anchor(changedLink({ [key]: null }), `${key} `, html("bdi", name || "not named"), " ✕"),
    { className: "chip", title: "List the others too" },
  )));
  drawSessions();
}

async function showHistory(isLatest) {
  const by = hashParameter("by") ?? "player";
  const opening = hashParameter("show") != null;
  const unchanged = sessionListAddress === changedLink() && !byId("main").hidden && shownDetail?.isPast;
  if (!opening && unchanged) return showOverview(null, by);
  const answers = await Promise.all(opening
    ? [fetchJson(`v1/page/history/${encodeURIComponent(hashParameter("show"))}`)]
    : [fetchJson("v1/history", { ...chosenPeriod(), by }), fetchJson("v1/page/history", { ...chosenPeriod(), ...Object.fromEntries(activeFilters()) })]);
  const title = liveData?.title ?? (await fetchJson("v1/page/view")).data?.title;
  if (!isLatest()) return;
  const failed = answers.find(({ data }) => !data);
  if (failed?.status === 401) return askForToken();
  if (failed?.status === 0) {
    refreshIn(POLL_MS);
    return setConnectionState("lost", "The agent does not answer. Trying again.");
  }
  setConnectionState("");
  setTitle(title ?? "");
  patchChildren(byId("counts"));
  if (opening) return showSession(answers[0].data, true);

  const form = byId("period").elements;
  for (const name of ["since", "until"]) if (form[name] !== document.activeElement) form[name].value = hashParameter(name) ?? "";
  patchChildren(byId("periods"), Object.entries(PERIODS).map(([name, words]) => (
    choiceLink(changedLink({ history: name, since: null, until: null }), words, name === hashParameter("history"))
  )));
  patchChildren(byId("keys"), Object.entries(GROUP_KEYS).map(([key, words]) => choiceLink(changedLink({ by: key }), words, key === by)));
  const [ranking, { sessions, total }] = failed ? [[], { sessions: [], total: 0 }] : answers.map(({ data }) => data);
  [sessionList, sessionListAddress] = [{ lines: sessions.map(sessionRow), total }, changedLink()];
  const fault = failed?.status === 404 ? "This agent keeps no history: history.enabled is false." : failed?.text;
  showOverview(ranking, by, fault ?? (ranking.length === 0 && "No session was kept in this period."));
}

function showReport() {
  const { title, fields, lines, charts, ranking } = report;
  setTitle(title);
  const cut = Object.keys(charts).length < lines.length && `the worst ${Object.keys(charts).length} have a chart`;
  patchChildren(byId("counts"), joinWithDots(formatCount(lines.length, "session"), cut));
  if (hashParameter("show") != null || lines.length === 1) return showSession(charts[Number(hashParameter("show"))], lines.length > 1);
  const fresh = sessionListAddress !== changedLink();
  if (fresh) {
    const named = lines.map((values, index) => Object.fromEntries([["id", charts[index] && index], ...fields.map((field, i) => [field, values[i]])]));
    const kept = named.filter((line) => activeFilters().every(([key, name]) => (line[key] ?? "") === name));
    [sessionList, sessionListAddress] = [{ lines: kept, total: kept.length }, changedLink()];
  }
  byId("period").hidden = byId("keys").hidden = true;
  showOverview(fresh && ranking, ranking?.length && Object.keys(ranking[0])[0], lines.length === 0 && "There is no session.");
}

function listenToHistoryControls() {
  byId("find").oninput = drawSessions;
  byId("period").onchange = () => {
    const { since, until } = byId("period").elements;
    location.hash = changedLink({ history: "", since: since.value || null, until: until.value || null });
  };
}
