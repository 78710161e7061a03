// Past sessions: the agent's history, which is asked for, or a report, which holds its own.

const PERIODS = { "1h": "Last hour", today: "Today", yesterday: "Yesterday", "7d": "7 days", "30d": "30 days" };
const KEYS = { player: "Player", content: "Content", host: "Host" };

let listed = { lines: [], total: 0 };
let listedAt = null; // its address, so that coming back from a session finds the table as it was left

/** The present address, with some of its parts changed. */
function relink(change) {
  return link({ ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), show: null, ...change });
}

const sessionLink = (line) => line.id != null && relink({ show: line.id });
const narrowing = () => Object.keys(KEYS).filter((key) => place(key) != null).map((key) => [key, place(key)]);
const narrowedTo = (key, name) => relink({ player: null, content: null, host: null, [key]: name ?? "" });

/** In Unix seconds, and by this browser's days. */
function period() {
  const midnight = (daysAgo) => {
    const date = new Date();
    date.setDate(date.getDate() - daysAgo);
    return date.setHours(0, 0, 0, 0) / 1000;
  };
  const typed = (name) => (place(name) ? Math.max(Date.parse(place(name)) / 1000, 0) : null);
  const name = place("history");
  if (name === "today") return { since: midnight(0) };
  if (name === "yesterday") return { since: midnight(1), until: midnight(0) };
  return name ? { since: name } : { since: typed("since"), until: typed("until") };
}

function lineOf({ id, summary }) {
  const loss = summary.mean_loss ?? summary.loss;
  const watched_s = summary.played_s + summary.stall_s;
  return { ...summary, id, watched_s, mos: summary.session_mos ?? summary.mos, cause: loss && largestLoss(loss) };
}

function showSession(found, hasOthers) {
  showOnly("main");
  const { summary, alerts, points } = found ?? {};
  const row = found && { ...lineOf(found), state: null, loss: summary.mean_loss ?? summary.loss };
  const detail = found && { row, estimate: summary, alerts, points, isPast: true };
  showDetail(detail, "That session is not kept.", hasOthers && relink(), "← All sessions");
}

function drawSessions() {
  const words = byId("find").value.trim().toLowerCase();
  const names = (line) => [line.player, line.session, line.content, line.host, ...Object.values(line.labels ?? {})];
  const lines = listed.lines.filter((line) => names(line).some((name) => name?.toLowerCase().includes(words)));
  const some = listed.total > listed.lines.length ? `The worst ${listed.lines.length.toLocaleString("en")} of ` : "";
  const matching = words && ` (${lines.length.toLocaleString("en")} found)`;
  update(byId("listed-title"), some, count(listed.total, "session"), matching);
  byId("plot").replaceChildren(...present([plotAcross(lines, byId("plot").clientWidth, sessionLink)]));
  if (listed.drawn === words) return;
  listed.drawn = words;
  drawTable(byId("sessions"), sessionColumns(listed.lines, sessionLink), lines, FIRST_LINES);
}

function choice(href, words, current) {
  return withProperties(anchor(href, words), { ariaCurrent: String(current) });
}

function showOverview(ranking, by, whyNone) {
  showOnly("past");
  byId("no-past").hidden = !whyNone;
  update(byId("no-past"), whyNone);
  byId("ranked").hidden = Boolean(whyNone) || !by;
  byId("listed").hidden = Boolean(whyNone);
  if (ranking && by) drawTable(byId("ranking"), rankColumns(by, (row) => narrowedTo(by, row[by])), ranking, FIRST_RANKS);
  update(byId("only"), narrowing().map(([key, name]) => withProperties(
    anchor(relink({ [key]: null }), `${key} `, html("bdi", name || "not named"), " ✕"),
    { className: "chip", title: "List the others too" },
  )));
  drawSessions();
}

async function showHistory(isLatest) {
  const by = place("by") ?? "player";
  const opening = place("show") != null;
  const unchanged = listedAt === relink() && !byId("main").hidden && shownDetail?.isPast;
  if (!opening && unchanged) return showOverview(null, by);
  const answers = await Promise.all(opening
    ? [ask(`v1/page/history/${encodeURIComponent(place("show"))}`)]
    : [ask("v1/history", { ...period(), by }), ask("v1/page/history", { ...period(), ...Object.fromEntries(narrowing()) })]);
  const title = view?.title ?? (await ask("v1/page/view")).data?.title;
  if (!isLatest()) return;
  const failed = answers.find(({ data }) => !data);
  if (failed?.status === 401) return askForToken();
  if (failed?.status === 0) {
    refreshIn(POLL_MS);
    return setLink("lost", "The agent does not answer. Trying again.");
  }
  setLink("");
  setTitle(title ?? "");
  update(byId("counts"));
  if (opening) return showSession(answers[0].data, true);

  const form = byId("period").elements;
  for (const name of ["since", "until"]) if (form[name] !== document.activeElement) form[name].value = place(name) ?? "";
  update(byId("periods"), Object.entries(PERIODS).map(([name, words]) => (
    choice(relink({ history: name, since: null, until: null }), words, name === place("history"))
  )));
  update(byId("keys"), Object.entries(KEYS).map(([key, words]) => choice(relink({ by: key }), words, key === by)));
  const [ranking, { sessions, total }] = failed ? [[], { sessions: [], total: 0 }] : answers.map(({ data }) => data);
  [listed, listedAt] = [{ lines: sessions.map(lineOf), total }, relink()];
  const fault = failed?.status === 404 ? "This agent keeps no history: history.enabled is false." : failed?.text;
  showOverview(ranking, by, fault ?? (ranking.length === 0 && "No session was kept in this period."));
}

function showReport() {
  const { title, fields, lines, charts, ranking } = report;
  setTitle(title);
  const cut = Object.keys(charts).length < lines.length && `the worst ${Object.keys(charts).length} have a chart`;
  update(byId("counts"), dotted(count(lines.length, "session"), cut));
  if (place("show") != null || lines.length === 1) return showSession(charts[Number(place("show"))], lines.length > 1);
  const fresh = listedAt !== relink();
  if (fresh) {
    const named = lines.map((values, index) => Object.fromEntries([["id", charts[index] && index], ...fields.map((field, i) => [field, values[i]])]));
    const kept = named.filter((line) => narrowing().every(([key, name]) => (line[key] ?? "") === name));
    [listed, listedAt] = [{ lines: kept, total: kept.length }, relink()];
  }
  byId("period").hidden = byId("keys").hidden = true;
  showOverview(fresh && ranking, ranking?.length && Object.keys(ranking[0])[0], lines.length === 0 && "There is no session.");
}

function listenToPast() {
  byId("find").oninput = drawSessions;
  byId("period").onchange = () => {
    const { since, until } = byId("period").elements;
    location.hash = relink({ history: "", since: since.value || null, until: until.value || null });
  };
}
