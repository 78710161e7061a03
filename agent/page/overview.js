// The overview of past sessions, which the history and a report share: incidents, groups and sessions.

const INITIAL_ROWS = { incidents: 8, ranking: 10, sessions: 50 };
const FIELD_KEYS = ["player", "content", "host"];

// What is on show: { notes, incidents, incidentTotal, choices, keys, groups, rows, total, whyNone }.
// `choices` are the keys that the sessions can be grouped by, and `keys` those that they are.
const overview = {};

const hashParameters = () => [...new URLSearchParams(location.hash.slice(1))];
const isGroupKey = (key) => [...FIELD_KEYS, "session", "format"].includes(key) || key.startsWith("labels.");
const activeFilters = () => hashParameters().filter(([key]) => isGroupKey(key));
const searchText = () => byId("find").value.trim();
const sessionLink = (row) => row.id != null && changedLink({ show: row.id });

/** The present address, with some of its parts changed. */
function changedLink(change) {
  return hashLink({ ...Object.fromEntries(hashParameters()), show: null, ...change });
}

/** The keys that the address groups by. Only a comma that another key follows parts two. */
function chosenKeys(byDefault) {
  return (hashParameter("by") ?? byDefault).split(/,(?=labels\.|(?:player|content|host|session|format)(?:,|$))/).filter(Boolean);
}

function choiceLink(href, words, isCurrent) {
  return withProperties(anchor(href, words), { ariaCurrent: String(isCurrent) });
}

/** A session that raised an alert is not green, however good its MOS was. */
function pastStatus({ failed_start, alerts }) {
  if (failed_start) return { severity: "alarm", word: "failed" };
  return alerts > 0 ? { severity: "warning", word: formatCount(alerts, "alert"), shows_mos: true } : { severity: "graded", shows_mos: true };
}

function showSession(found, row, hasOthers) {
  showSections("main");
  const detail = found && { ...found, row: { ...row, status: pastStatus(row) }, estimate: found.summary, isPast: true };
  showDetail(detail, "That session is not kept.", hasOthers && changedLink(), "← All sessions");
}

function drawOverview() {
  const { notes, incidents, incidentTotal, choices, keys, groups, rows, total, whyNone } = overview;
  showSections("past");
  patchChildren(byId("notes"), notes.map((note) => html("p.notice", note)), whyNone && html("p.card", whyNone));
  patchChildren(byId("only"), activeFilters().map(([key, value]) => withProperties(
    anchor(changedLink({ [key]: null }), `${keyName(key)} `, html("bdi", value || "not named"), " ✕"),
    { className: "chip", title: "Show the others too" },
  )));
  const isCompared = groups.some((group) => "mos_low" in group);
  byId("faults").hidden = Boolean(whyNone) || !incidents;
  byId("ranked").hidden = Boolean(whyNone) || choices.length === 0;
  byId("listed").hidden = Boolean(whyNone);

  const newest = incidentTotal > incidents?.length && `The newest ${incidents.length} of `;
  patchChildren(byId("faults-title"), newest, incidentTotal ? formatCount(incidentTotal, "incident") : "No incident");
  drawTable(byId("incidents"), incidentColumns(incidents ?? []), incidents ?? [], INITIAL_ROWS.incidents);

  patchChildren(byId("ranked-title"), isCompared || keys.length === 0 ? "Compare by" : "Worst first");
  patchChildren(byId("keys"), choices.map((by) => choiceLink(changedLink({ by }), by.split(",").map(keyTitle).join(" × "), by === keys.join())));
  // The worst of a longer list would give a false picture of each group's spread.
  const dotRows = rows.length === total ? rows : [];
  patchChildren(byId("groups"), isCompared && groupsPlot(keys, groups, dotRows, byId("groups").clientWidth));
  drawTable(byId("ranking"), rankingColumns(keys, groups), groups, INITIAL_ROWS.ranking);

  const worst = total > rows.length && `The worst ${rows.length.toLocaleString("en")} of `;
  patchChildren(byId("listed-title"), worst, formatCount(total, "session"), searchText() && " found");
  patchChildren(byId("plot"), sessionsPlot(rows, byId("plot").clientWidth));
  drawTable(byId("sessions"), sessionColumns(rows), rows, INITIAL_ROWS.sessions);
}

function listenToOverviewControls() {
  byId("find").oninput = () => (report ? showReport() : showHistory());
  byId("period").onchange = () => {
    const { since, until } = byId("period").elements;
    location.hash = changedLink({ history: "", since: since.value || null, until: until.value || null });
  };
  byId("filters").onchange = ({ target }) => (location.hash = changedLink({ [target.name]: target.value || null }));
}
