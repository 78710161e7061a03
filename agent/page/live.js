// The live view: the hosts, the list of players, and the one that is chosen.

const POLL_MS = 1000;

const listItems = new Map(); // the list's elements, by the address of their player

let liveData = null;
let shownByDefault = null; // the worst at first, and kept, so that the chart does not jump about
let lastAnswerTs = null;

function playerLink({ host, player }) {
  return hashLink({ only: hashParameter("only"), show: player, host: host === liveData.title ? null : host });
}

function rowContent(row) {
  const { figure, word } = statusOf(row);
  const cause = row.loss && figure !== "–" && largestLoss(row.loss);
  const lost = cause && `${causeName(cause).toLowerCase()} −${formatNumber(row.loss[cause], 1)}`;
  const state = row.state !== word && !(row.content && row.state === "playing") && row.state;
  return [
    scoreBadge(row),
    html(
      "span.who",
      html("span", html("bdi", row.player), liveData.hosts.length > 0 && html("small", ` on ${row.host}`)),
      html("small", joinWithDots(row.content, state, lost)),
    ),
    sparkline(row.trend),
    html(
      "span.chips",
      row.alert && html("span.chip.alarm", `▲ ${alertName(row.alert)}`),
      row.flags.map((flag) => html("span.chip", flagName(flag))),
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
    const { kind, figure, word } = statusOf(row);
    const title = `${row.player}: ${row.alert ? alertName(row.alert) : word}`;
    const text = row.alert ? `▲${figure === "–" ? "" : figure}` : figure;
    return withProperties(anchor(playerLink(row), text), { className: `tile ${row.alert ? "bad" : kind}`, title });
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

function drawLive() {
  const { rows, total, alerting, matching, hosts, details: [detail] } = liveData;
  const offline = hosts.filter((host) => host.offline_since != null).length;
  setTitle(liveData.title, alerting + offline);
  patchChildren(
    byId("counts"),
    total > 0 && formatCount(total, "player"),
    alerting > 0 && html("span.chip.alarm", `▲ ${alerting} alerting`),
    offline > 0 && html("span.chip.alarm", `${formatCount(offline, "host")} offline`),
  );
  showSections(total > 0 ? "main" : liveData.ready && "empty", hosts.length > 0 && "hosts");
  patchChildren(byId("hosts"), hosts.map(hostCard));
  const more = matching > rows.length && `The worst ${rows.length} of ${matching.toLocaleString("en")}.`;
  patchChildren(byId("more"), matching ? more : "No name matches.");
  drawRows(rows, detail?.row);
  const gone = hashParameter("show") && [html("bdi", hashParameter("show")), " is not here. It will be shown if it reports."];
  showDetail(detail, gone, hashLink({ only: hashParameter("only") }), "← All players");
}

async function pollLiveData(isLatest) {
  const wanted = hashParameter("show") ? { player: hashParameter("show"), host: hashParameter("host") } : shownByDefault;
  const asked = { player: wanted?.player, host: wanted?.host, only: hashParameter("only"), search: byId("search").value.trim() };
  const { status, data } = await fetchJson("v1/page/view", asked);
  if (!isLatest()) return;
  if (status === 401) return askForToken();
  if (!document.hidden) refreshIn(POLL_MS);
  if (!data) {
    if (liveData) drawLive(); // a phone can still go back to the list
    const since = lastAnswerTs ? ` What you see is from ${formatClock(lastAnswerTs)}.` : "";
    return setConnectionState("lost", `The agent does not answer.${since} Trying again.`);
  }
  [liveData, lastAnswerTs] = [data, Date.now() / 1000];
  if (!hashParameter("show")) shownByDefault = liveData.details[0]?.row;
  if (liveData.ready) setConnectionState("live");
  else setConnectionState("starting", "The agent is compiling its models. Samples are kept meanwhile.");
  drawLive();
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
