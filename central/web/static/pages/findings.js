// The work list: what needs attention, in all areas or one. The service filters it, for the screen and the exports alike.

import { fill, html } from "../../views/common/dom.js";
import { KINDS, PRIORITIES, advised, byUrgency, kindLabel, urgency, when } from "../../views/common/findings.js";
import { feederName, moment, named, number } from "../../views/common/format.js";
import { banner, labelled, link } from "../../views/common/parts.js";
import { dataTable } from "../../views/common/table.js";
import { areaHref, deviceHref, feederHref, get } from "../api.js";
import { STATES, exportLinks, stateMenu } from "../controls.js";

const MOST = 5000;
const TYPING_MS = 200;
const TO_DO = "open,planned";

const FILTERS = [
  { label: "State", options: { [TO_DO]: "open or planned", ...STATES }, first: TO_DO },
  { label: "Priority", options: named(PRIORITIES) },
  { label: "Kind", options: KINDS },
];

const under = (...text) => html("small", { class: "under" }, text);

const place = ({ area, feeder, bus, kind }) => [
  link(area, kind !== "unlisted" && areaHref(area)),
  feeder !== null && under("feeder ", link(feederName(feeder), feederHref(area, feeder))),
  bus && under("bus ", link(bus)),
];

const columns = (reload) => [
  { title: "Finding", value: urgency, cell: (finding) => [kindLabel(finding), under(`${finding.priority} priority`)] },
  {
    title: "Device",
    value: (finding) => finding.device,
    cell: (finding) => labelled(finding, finding.kind !== "unlisted" && deviceHref(finding.device)),
  },
  { title: "Place", class: "place", value: ({ area, feeder, bus }) => `${area} ${feeder} ${bus}`, cell: place },
  { title: "What was seen, and what to do", class: "prose", value: (finding) => finding.message, cell: advised },
  {
    title: "When",
    value: (finding) => finding.time ?? finding.first_seen,
    cell: (finding) => [when(finding), finding.cleared && under(`cleared ${moment(finding.cleared)}`)],
  },
  { title: "State", value: (finding) => finding.state, cell: (finding) => stateMenu(finding, reload) },
];

export function findingsPage(parameters, reload) {
  const area = parameters.get("area");
  const title = area === null ? "Work list" : `Work list of ${area}`;
  const [cleared, cut] = [html("input", { type: "checkbox", onchange: onFilter }), html("div")];
  const [exports, caption] = [html("span", { class: "tools" }), html("p", { class: "note on-paper" })];
  const table = dataTable({
    key: `findings ${area}`,
    noun: "findings",
    columns: columns(reload),
    filters: FILTERS,
    onFilter,
    tools: [
      html("label", {}, cleared, "Cleared ones too"),
      exports,
      html("button", { onclick: () => print() }, "Print"),
    ],
    empty: "No finding matches.",
  });
  let typing;

  function filter() {
    const { State: state, Priority: priority, Kind: kind } = table.state.choices;
    const q = table.state.query.slice(0, 200) || null;
    return {
      area,
      cleared: cleared.checked,
      state: state ? state.split(",") : null,
      priority: priority || null,
      kind: kind || null,
      q,
    };
  }

  function showFilter() {
    const chosen = FILTERS.map(({ label, options }) => `${label}: ${options[table.state.choices[label]] ?? "all"}. `);
    fill(exports, exportLinks("findings", filter()));
    fill(caption, chosen, table.state.query && `Search: ${table.state.query}. `, `As of ${moment(Date.now())}.`);
  }

  function onFilter() {
    showFilter();
    clearTimeout(typing);
    typing = setTimeout(reload, TYPING_MS);
  }

  function update(findings) {
    fill(
      cut,
      findings.length >= MOST &&
        banner("calm", `Only the newest ${number(MOST)} are loaded. Narrow the filter, or export all of them.`),
    );
    showFilter();
    table.update(byUrgency(findings));
  }
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, title), caption),
    cut,
    html("div", { class: "panel cards" }, table.element),
  );
  return { title, element, load: () => get("findings", { ...filter(), limit: MOST }), update };
}
