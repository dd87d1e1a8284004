// What the published models, and each box under them, say about a device.

import { html } from "../../views/common/dom.js";
import { NONE, number } from "../../views/common/format.js";
import { link, note, plainTable } from "../../views/common/parts.js";
import { PHASES, phaseLabel } from "../../views/common/symbols.js";
import { deviceHref } from "../api.js";

const METRICS = { j1: "J1 voltages", j2: "J2 steps", j3: "J3 at steps" };
const RULES = {
  s0: "S0 anchor alone",
  s1: "S1 majority",
  s2: "S2 sum of r",
  s3: "S3 sum of |r|",
  s4: "S4 largest |r|",
};

export function modelTable({ models, boxes }) {
  if (!boxes.length) return note("No other box has readings on all three phases.");
  const answers = Object.entries(METRICS).map(([metric, title]) => ({
    title,
    cell: (rule) => phaseLabel(models[`${rule}-${metric}`]),
  }));
  return plainTable([{ title: "Rule", cell: (rule) => RULES[rule] }, ...answers], Object.keys(RULES));
}

function voteCell(vote, channel) {
  if (!vote) return NONE;
  const r = vote.correlation[channel] ?? [];
  const figures = r.map((value, k) => [
    " ",
    html(value === Math.max(...r) ? "b" : "span", { title: `r with ${PHASES[k]}` }, number(value, 3)),
  ]);
  return [phaseLabel(vote.phase), html("small", {}, " ", figures)];
}

/** `channel` is the one whose correlations are shown. */
export function voteTable(boxes, channel) {
  const columns = [
    {
      title: "Box",
      cell: ({ box, wiring }) => [
        link(box, deviceHref(box)),
        wiring !== "ABC" && html("b", { class: "bad" }, ` wired ${wiring}`),
      ],
    },
    { title: "Zone", cell: (box) => box.zone },
    ...Object.entries(METRICS).map(([metric, title]) => ({
      title,
      cell: (box) => voteCell(box.votes[metric], channel),
    })),
  ];
  return boxes.length > 0 && plainTable(columns, boxes);
}
