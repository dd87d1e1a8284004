// Consumers per feeder and phase, and voltage per phase.

import { html } from "../common/dom.js";
import { count, duration, feederName, number, percent } from "../common/format.js";
import { link, note, plainTable } from "../common/parts.js";
import { PHASES, phaseLabel } from "../common/symbols.js";

export function feederTable({ feeders, sketch }, { feederHref }) {
  if (!feeders.length) return note("The devices file lists no consumer here.");
  const most = Math.max(
    1,
    ...feeders.flatMap((feeder) => PHASES.map((p) => feeder.confirmed[p] + feeder.uncertain[p])),
  );
  const bar = (value, kind) => value > 0 && html("i", { class: kind, css: { width: `${(100 * value) / most}%` } });
  const phaseColumn = (phase) => ({
    title: phaseLabel(phase),
    class: "share",
    cell: ({ confirmed, uncertain }) => [
      number(confirmed[phase]),
      uncertain[phase] > 0 && html("small", {}, ` +${uncertain[phase]}`),
      html("span", { class: `bars ${phase}` }, bar(confirmed[phase]), bar(uncertain[phase], "hollow")),
    ],
  });
  const columns = [
    {
      title: "Feeder",
      cell: (feeder) =>
        link(sketch ? feederName(feeder.name) : "whole area", feeder.name !== null && feederHref?.(feeder.name)),
    },
    ...PHASES.map(phaseColumn),
    { title: "3-ph.", class: "number", cell: (feeder) => number(feeder.three_phase) },
    { title: "Other", class: "number", cell: (feeder) => number(feeder.unknown) },
    { title: "Boxes", class: "number", cell: (feeder) => number(feeder.boxes) },
  ];
  return [
    plainTable(columns, feeders),
    note(
      "Confirmed consumers, + the uncertain by their best guess. Other: foreign, no data, or a group without a name.",
      feederHref && sketch && " A feeder's page proposes moves.",
    ),
  ];
}

export function voltageTable({ voltages }, { deviceHref }) {
  if (!voltages.length) return note("No box or confirmed consumer has readings yet.");
  const extreme = (volts, device, outside) => [
    html(outside ? "b" : "span", { class: outside && "bad" }, number(volts, 1)),
    html("small", { class: "under" }, link(device, deviceHref?.(device))),
  ];
  const outside = ({ outside_share: share, below_h: below, above_h: above }) =>
    share === 0
      ? "never"
      : [
          html("b", { class: "bad" }, share < 0.001 ? "< 0.1 %" : percent(share, 1)),
          below > 0 && html("small", { class: "under" }, `${duration(3600 * below)} under`),
          above > 0 && html("small", { class: "under" }, `${duration(3600 * above)} over`),
        ];
  const columns = [
    {
      title: "Phase",
      cell: (row) => [phaseLabel(row.phase), html("small", { class: "under" }, count(row.meters, "meter"))],
    },
    { title: "Lowest", class: "number", cell: (row) => extreme(row.lowest_v, row.lowest_at, row.below_h > 0) },
    { title: "Mean", class: "number", cell: (row) => number(row.mean_v, 1) },
    { title: "Highest", class: "number", cell: (row) => extreme(row.highest_v, row.highest_at, row.above_h > 0) },
    { title: "Outside", class: "number", cell: outside },
  ];
  const meaning =
    "In V, from boxes and confirmed consumers. Outside: the time in which any of them was beyond 230\u00a0V\u00a0±\u00a010\u00a0%.";
  return [plainTable(columns, voltages), note(meaning)];
}
