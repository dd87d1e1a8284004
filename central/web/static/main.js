// Shows the view that the address names, and keeps it up to date.
//
// A view is `(parameters, reload) => {title, element, load(), update(data, status)}`. It builds its controls once,
// and `update` only fills in data, so typing, sorting and scrolling are never disturbed.

import { fill, html } from "../views/common/dom.js";
import { setTimeZone } from "../views/common/format.js";
import { banner, note } from "../views/common/parts.js";
import { askEarly, get, pageUrl } from "./api.js";

/** A view's scripts are loaded when it is first opened. */
const VIEWS = new Map([
  ["", async () => (await import("./pages/overview.js")).overviewPage],
  ["area", async () => (await import("./pages/area.js")).areaPage],
  ["feeder", async () => (await import("./pages/feeder.js")).feederPage],
  ["device", async () => (await import("./device/page.js")).devicePage],
  ["findings", async () => (await import("./pages/findings.js")).findingsPage],
  ["checks", async () => (await import("./pages/checks.js")).checksPage],
  ["search", async () => (await import("./pages/search.js")).searchPage],
]);
const PAUSE_MS = 2000;
const REDRAW_MS = 60_000; // ages move on even if the data does not
const FAILING = {
  broker: "The connection to the broker fails",
  store: "The store fails",
  jobs: "The hourly job fails",
  areas: "Not every area is up to date",
};

const [main, alerts, live, leave] = ["main", ".alerts", "#live", "#leave"].map((name) => document.querySelector(name));
let [view, shown, timer, turn] = [null, null, null, 0];

async function open() {
  const [, name, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const [own, parameters] = [++turn, new URLSearchParams(query)];
  view = null;
  if (name === "area") askEarly("area", { name: parameters.get("name") ?? "" });
  const page = await (VIEWS.get(name) ?? VIEWS.get(""))().catch(() => null);
  if (own !== turn) return;
  if (!page) {
    // A browser does not try a failed script again until the page is loaded anew.
    fill(main, banner("alarm", "This view could not be loaded. Reload the page once the service answers."));
    return;
  }
  view = page(parameters, poll);
  shown = null;
  document.title = `${view.title} · phasewatch`;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  main.replaceChildren(note("Loading…"));
  scrollTo(0, 0);
  poll();
}

async function poll() {
  clearTimeout(timer);
  if (!view) return;
  const [own, began] = [++turn, performance.now()];
  const [status, data] = await Promise.allSettled([get("status"), view.load()]);
  if (own !== turn) return;
  // A slow service is asked less often, and a hidden page waits until it is seen.
  timer = setTimeout(
    () => document.hidden || poll(),
    Math.max(PAUSE_MS, Math.min(3 * (performance.now() - began), 15_000)),
  );
  if (status.value) setTimeZone(status.value.timezone);
  showState(status.value, data.reason);
  if (data.status === "fulfilled") show(data.value, status.value);
  else if (!shown) fill(main, html("a", { href: "#/" }, "To the list of areas"));
}

function show(data, status) {
  const latest = Math.floor(Date.now() / REDRAW_MS) + JSON.stringify([data, status]);
  if (!shown) main.replaceChildren(view.element);
  if (latest !== shown) view.update(data, status);
  shown = latest;
}

function showState(status, error) {
  const problems = Object.entries(status?.problems ?? {}).map(([part, cause]) => `${FAILING[part] ?? part}: ${cause}`);
  problems.push(...(status?.warnings ?? []));
  if (status?.files_error)
    problems.push(`A changed file was refused, and the old one stays in use:\n${status.files_error}`);
  if (error)
    problems.push(
      `${error.message}${shown ? " What is shown may be out of date." : ""}${error.status === 404 ? "" : " Trying again…"}`,
    );
  fill(
    alerts,
    problems.map((problem) => banner("alarm", problem)),
  );
  fill(live, status ? "● Live" : "○ Not connected");
  live.classList.toggle("lost", !status);
  main.classList.toggle("outdated", Boolean(error && shown));
  if (status) leave.hidden = !status.needs_token;
}

document.querySelector("#search").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = pageUrl("search", { q: event.target.elements[0].value });
});
addEventListener("hashchange", () => {
  open();
  main.focus({ preventScroll: true });
});
document.addEventListener("visibilitychange", () => document.hidden || poll());
open();
