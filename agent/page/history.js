// The agent's history, which the page asks for again and again while it is in view.

const PERIODS = { "1h": "Last hour", today: "Today", yesterday: "Yesterday", "7d": "7 days", "30d": "30 days" };
const HISTORY_REFRESH_MS = 5000;
const HISTORY_REST_FACTOR = 20; // a slow answer is asked for less often, to spare the agent

let latestHistoryRequest = 0;
let historyTimer;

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

function historyRow({ summary, id, cause, watched_s, failed_start }) {
  const scores = failed_start ? { mos: null, min_mos: null } : { mos: summary.session_mos ?? summary.mos };
  return { ...summary, ...scores, id, cause, watched_s, failed_start };
}

function drawPeriodControls() {
  const form = byId("period").elements;
  for (const name of ["since", "until"]) if (form[name] !== document.activeElement) form[name].value = hashParameter(name) ?? "";
  patchChildren(byId("periods"), Object.entries(PERIODS).map(([name, words]) => (
    choiceLink(changedLink({ history: name, since: null, until: null }), words, name === hashParameter("history"))
  )));
}

/** The route and the question of each table. A ranking is not narrowed by its own key. */
function historyQuestions(keys) {
  const narrowed = (filters) => ({ ...chosenPeriod(), ...Object.fromEntries(filters) });
  return {
    ranking: ["history", { ...narrowed(activeFilters().filter(([key]) => !keys.includes(key))), by: keys.join() }],
    sessions: ["history", { ...narrowed(activeFilters()), find: searchText() || null }],
    incidents: ["incidents", narrowed(activeFilters())],
  };
}

function showHistoryOverview(keys, questions, answers) {
  const refusal = answers.slice(0, 2).find(({ data }) => !data);
  const [groups = [], listing = {}, faults = {}] = answers.map(({ data }) => data);
  const { sessions = [], total = 0, labels = [] } = listing;
  const isEmpty = groups.length === 0 && activeFilters().length === 0;
  const whyRefused = refusal?.status === 404 ? "This agent keeps no history: history.enabled is false." : refusal?.text;
  Object.assign(overview, {
    notes: [...new Set([...listing.notes ?? [], ...faults.notes ?? [], !refusal && answers[2].text])].filter(Boolean),
    incidents: faults.incidents,
    incidentTotal: faults.total,
    choices: [...FIELD_KEYS, ...labels.slice(0, MAX_LABEL_COLUMNS).map((name) => `labels.${name}`)],
    keys,
    groups,
    rows: sessions.map(historyRow),
    total,
    whyNone: whyRefused ?? (isEmpty && "No session was kept in this period."),
  });
  for (const [table, [route, question]] of Object.entries(questions)) {
    const columns = table === "sessions" ? "short" : null;
    byId(`${table}-file`).href = downloadUrl(`v1/${route}`, { ...question, format: "spreadsheet", columns });
  }
  drawPeriodControls();
  drawOverview();
}

async function showHistory() {
  clearTimeout(historyTimer);
  const number = ++latestHistoryRequest;
  if (!isShowingHistory()) return;
  const [sessionId, keys, startedMs] = [hashParameter("show"), chosenKeys("player"), performance.now()];
  const questions = historyQuestions(keys);
  const answers = await Promise.all(sessionId != null
    ? [fetchJson(`v1/page/history/${encodeURIComponent(sessionId)}`)]
    : Object.entries(questions).map(([table, [route, question]]) => fetchJson(table === "ranking" ? `v1/${route}` : `v1/page/${route}`, question)));
  if (number !== latestHistoryRequest) return;
  const restMs = Math.max(HISTORY_REFRESH_MS, HISTORY_REST_FACTOR * (performance.now() - startedMs));
  const isUnanswered = answers.some(({ status }) => status === 0 || status === 401); // the live poll says so
  historyTimer = setTimeout(() => document.hidden || showHistory(), isUnanswered ? HISTORY_REFRESH_MS : restMs);
  if (isUnanswered) return;
  const [{ data: found }] = answers;
  if (sessionId != null) showSession(found, found && historyRow(found), true);
  else showHistoryOverview(keys, questions, answers);
}
