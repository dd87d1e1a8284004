// What needs attention, in all areas or one.

import { fill, html } from "../../views/common/dom.js";
import { KINDS, advised, byUrgency, deviceOf, kindLabel, kindName } from "../../views/common/findings.js";
import { moment, number } from "../../views/common/format.js";
import { banner, link } from "../../views/common/parts.js";
import { dataTable } from "../../views/common/table.js";
import { areaHref, deviceHref, get } from "../api.js";

const MOST = 5000;

const since = (finding) => moment(finding.time ?? finding.first_seen);

const COLUMNS = [
  { title: "Finding", value: kindName, cell: kindLabel },
  { title: "Device", value: (finding) => finding.device, cell: (finding) => deviceOf(finding, deviceHref) },
  {
    title: "Area",
    value: (finding) => finding.area,
    cell: ({ area, kind }) => link(area, kind !== "unlisted" && areaHref(area)),
  },
  { title: "What was seen, and what to do", class: "prose", value: (finding) => finding.message, cell: advised },
  {
    title: "Since",
    value: since,
    cell: (finding) => [
      since(finding),
      finding.cleared && html("small", { class: "under" }, `cleared ${moment(finding.cleared)}`),
    ],
  },
];

export function findingsPage(parameters, reload) {
  const area = parameters.get("area");
  const title = area === null ? "Findings" : `Findings in ${area}`;
  const [cleared, cut] = [html("input", { type: "checkbox", onchange: reload }), html("div")];
  const table = dataTable({
    key: `findings ${area}`,
    noun: "findings",
    columns: COLUMNS,
    filters: [{ label: "Kind", options: KINDS, test: (finding, kind) => finding.kind === kind }],
    tools: html("label", {}, cleared, "Cleared ones too"),
    empty: "Nothing needs a visit.",
  });

  function update(findings) {
    fill(
      cut,
      findings.length >= MOST &&
        banner("calm", `Only the newest ${number(MOST)} are loaded. The overview leads to each area's own.`),
    );
    table.update(byUrgency(findings));
  }
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, title)),
    cut,
    html("div", { class: "panel cards" }, table.element),
  );
  return { title, element, load: () => get("findings", { area, cleared: cleared.checked, limit: MOST }), update };
}
