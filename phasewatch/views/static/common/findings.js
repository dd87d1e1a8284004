// Findings, each with what to do.

import { html } from "./dom.js";
import { moment } from "./format.js";
import { link, note } from "./parts.js";

/** In the order of urgency. */
export const KINDS = {
  voltage: "Voltage out of limits",
  miswired: "Miswired",
  reconnected: "Reconnected",
  contradicted: "Record contradicted",
  foreign: "Foreign",
  frozen: "Frozen",
  impossible: "Impossible values",
  clock: "Wrong clock",
  unlisted: "Not in devices file",
  refused: "Messages refused",
  silent: "Silent",
};

export const kindName = (finding) => KINDS[finding.kind] ?? finding.kind;

export const byUrgency = (findings) => {
  const order = Object.keys(KINDS);
  return findings.toSorted((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
};

export const kindLabel = (finding) =>
  html("span", { class: finding.cleared ? "tag" : "tag foreign" }, kindName(finding));

export const deviceOf = (finding, deviceHref) =>
  link(finding.device, finding.kind !== "unlisted" && deviceHref?.(finding.device));

export const advised = (finding) => [
  html("div", { class: "sentence" }, finding.message),
  html("div", { class: "action" }, html("b", {}, "To do: "), finding.action),
];

export function findingList(findings, deviceHref) {
  if (!findings.length) return note("Nothing needs a visit.");
  const item = (finding) => {
    const since = finding.time ?? finding.first_seen;
    const head = html(
      "div",
      { class: "controls" },
      kindLabel(finding),
      deviceOf(finding, deviceHref),
      since && html("small", {}, moment(since)),
    );
    return html("li", {}, head, advised(finding));
  };
  return html("ul", { class: "findings" }, byUrgency(findings).map(item));
}
