// The page's entry point: it chooses the view from the address, fetches data and handles input.

const REQUEST_TIMEOUT_MS = 10000;
const ICON_COLOURS = { calm: "0072b2", warning: "d99a00", alarm: "c62f10", unknown: "777777" };

const report = JSON.parse(byId("report").textContent); // null on the live page
const token = new URLSearchParams(location.search).get("token");

let shownDetail = null;
let cursorTs = null;
let tablesScrollY = 0;
let filterCount = 0;

const queryString = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));
const hashParameter = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const hashLink = (values) => `#${queryString(values)}`;
const isShowingHistory = () => report != null || hashParameter("history") != null;

/** The status is 0 if the agent does not answer. A refusal comes with its `text`. */
async function fetchJson(route, values, method = "GET") {
  try {
    // Under the page's own referrer policy, a browser may hide the origin of a POST, which the agent checks.
    const options = { method, referrerPolicy: "strict-origin", signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) };
    const response = await fetch(`${route}?${queryString({ token, ...values })}`, options);
    const { status } = response;
    return response.ok ? { status, data: await response.json() } : { status, text: await response.text() };
  } catch {
    return { status: 0 };
  }
}

/** Where numbers have decimal commas, a spreadsheet expects semicolons between its cells. */
function downloadUrl(route, values) {
  const delimiter = (0.5).toLocaleString().includes(",") ? ";" : null;
  return `${route}?${queryString({ token, ...values, delimiter })}`;
}

/** `news` leads the tab's title, since a narrow tab shows only its start. */
function setTitle(title, news, colour = "calm") {
  document.title = joinWithDots(news, "vrqoe", title);
  patchChildren(byId("title"), title);
  const icon = byId("icon").href.replace(/%23\w{6}/, `%23${ICON_COLOURS[colour]}`);
  if (icon !== byId("icon").href) byId("icon").href = icon;
}

function showSections(...ids) {
  for (const id of ["token", "empty", "hosts", "past", "main"]) byId(id).hidden = !ids.includes(id);
  document.body.classList.toggle("chosen", hashParameter("show") != null || (isShowingHistory() && ids.includes("main")));
  document.body.classList.toggle("looking-back", isShowingHistory());
}

function showDetail(detail, whyNot, backHref, backWords) {
  shownDetail = detail;
  byId("detail").hidden = !detail;
  byId("gone").hidden = Boolean(detail) || !whyNot;
  patchChildren(byId("gone"), whyNot);
  withProperties(byId("back"), { hidden: !backHref, href: backHref, textContent: backWords });
  redrawDetail();
}

function redrawDetail() {
  if (!shownDetail) return;
  const cursor = shownDetail.points.ts.indexOf(cursorTs);
  drawDetail(shownDetail, cursor < 0 ? null : cursor);
}

function setConnectionState(state, notice) {
  document.body.classList.toggle("lost", state === "lost");
  withProperties(byId("link"), { hidden: !state, className: `chip ${state}`, textContent: state });
  byId("notice").hidden = !notice;
  patchChildren(byId("notice"), notice);
}

function askForToken() {
  setConnectionState("locked");
  showSections("token");
  const where = "It is the agent's VRQOE_TOKEN, or the text of its listen.token_file.";
  patchChildren(byId("token-why"), token ? `The agent refused that token. ${where}` : where);
  byId("token").elements.token.focus();
}

function refresh() {
  byId("to-live").ariaCurrent = String(!isShowingHistory());
  byId("to-history").ariaCurrent = String(isShowingHistory());
  return report ? showReport() : Promise.all([pollLiveData(), showHistory()]);
}

function moveCursor(choose) {
  const ts = shownDetail.points.ts;
  cursorTs = ts[choose(ts)] ?? null;
  redrawDetail();
}

function listenToChart(element) {
  element.onpointermove = element.onpointerdown = (event) => {
    const pixel = event.clientX - element.getBoundingClientRect().left;
    moveCursor((ts) => nearestPoint(ts, element.clientWidth, pixel));
  };
  element.onpointerleave = (event) => event.pointerType === "mouse" && moveCursor(() => null);
  element.onblur = () => moveCursor(() => null);
  element.onkeydown = (event) => {
    const step = event.shiftKey ? 10 : 1;
    const move = { ArrowLeft: -step, ArrowRight: step, Home: -Infinity, End: Infinity }[event.key];
    if (event.key === "Escape") moveCursor(() => null);
    if (!move || event.altKey) return;
    event.preventDefault();
    moveCursor((ts) => {
      const from = ts.includes(cursorTs) ? ts.indexOf(cursorTs) : ts.length;
      return Math.min(Math.max(from + move, 0), ts.length - 1);
    });
  };
}

listenToChart(byId("chart"));
listenToOverviewControls();
addEventListener("resize", () => (byId("past").hidden ? redrawDetail() : drawOverview()));
byId("token").onsubmit = (event) => {
  event.preventDefault();
  location.search = new URLSearchParams(new FormData(event.target));
};
addEventListener("hashchange", async () => {
  cursorTs = shownByDefault = null;
  const fromTables = !byId("past").hidden;
  if (fromTables) tablesScrollY = scrollY;
  await refresh();
  if (!fromTables && !byId("past").hidden) scrollTo(0, tablesScrollY);
  if (fromTables && activeFilters().length > filterCount) byId("plot").scrollIntoView({ block: "nearest" });
  filterCount = activeFilters().length;
  // On a phone, and in the history, the session takes the place of the list.
  if (byId("back").offsetParent) {
    byId("head").focus();
    scrollTo(0, 0);
  }
});
byId("rows").onkeydown = (event) => {
  const sibling = { ArrowUp: "previousSibling", ArrowDown: "nextSibling" }[event.key];
  if (!sibling) return;
  event.preventDefault();
  event.target.closest("li")?.[sibling]?.firstChild.focus();
};
if (!report) {
  byId("tabs").hidden = false;
  fillConnectionHelp();
  listenToLiveControls();
}
refresh();
