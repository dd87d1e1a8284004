// The area view, for the live page and for the report.

import { feederTable, voltageTable } from "./balance.js";
import { fill, html } from "../common/dom.js";
import { findingList, kindName, needsWork } from "../common/findings.js";
import {
  count,
  feederName,
  labelText,
  moment,
  named,
  number,
  percent,
  withLocalTimes,
  words,
} from "../common/format.js";
import { gridMap } from "./map.js";
import { groupsBanner, nextChecks } from "./next-checks.js";
import { labelled, link, panel, tile } from "../common/parts.js";
import { compared, estimateLabel, statusLabel } from "../common/symbols.js";
import { dataTable } from "../common/table.js";

const STATUSES = ["confirmed", "uncertain", "foreign", "no_data"];

/** The kinds of a row's findings, and then its reason. A reason that begins with the same words does not repeat them. */
function flaggedReason({ flags, reason }) {
  const text = withLocalTimes(reason);
  if (!flags) return text;
  const rest = text.toLowerCase().startsWith(flags.toLowerCase()) ? text.slice(flags.length) : text && `: ${text}`;
  return [html("b", { class: "bad" }, flags), rest];
}

/** Rows need `flags`, as `withFlags` gives them. */
export function deviceTable(key, { deviceHref, areaHref, tools }) {
  const feeder = (row) => (row.feeder === null ? "" : feederName(row.feeder));
  const columns = [
    {
      title: "Device",
      value: (row) => `${row.device} ${labelText(row.labels)}`,
      cell: (row) => labelled(row, deviceHref?.(row.device)),
    },
    { title: "Phase", value: (row) => row.phase || (row.group && `group ${row.group}`), cell: estimateLabel },
    { title: "Status", value: (row) => words(row.status), cell: (row) => statusLabel(row.status) },
    {
      title: "Probability",
      class: "number",
      value: (row) => row.probability,
      cell: (row) => percent(row.probability, 1),
    },
    { title: "On site", value: (row) => row.checked_phase, cell: (row) => compared(row.checked_phase, row) },
    { title: "Records", value: (row) => row.recorded_phase, cell: (row) => compared(row.recorded_phase, row) },
    { title: "Kind", value: (row) => (row.anchor ? "box, anchor" : row.kind) },
    { title: "Zone", value: (row) => row.zone },
    { title: "Feeder", value: feeder },
    { title: "Bus", value: (row) => row.bus },
    { title: "Slots", class: "number", value: (row) => row.samples, cell: (row) => number(row.samples) },
    {
      title: "Reason",
      class: "prose",
      value: (row) => `${row.flags} ${row.reason} ${row.suggested_area}`,
      cell: (row) =>
        row.suggested_area
          ? [
              flaggedReason({ ...row, reason: "follows area " }),
              link(row.suggested_area, areaHref?.(row.suggested_area)),
            ]
          : flaggedReason(row),
    },
  ];
  const filters = [
    {
      label: "Phase",
      options: { A: "A", B: "B", C: "C", three: "three-phase" },
      test: (row, phase) => (row.phase.length === 3 ? "three" : row.phase) === phase,
    },
    {
      label: "Status",
      options: { ...named(STATUSES), flagged: "with a finding" },
      test: (row, status) => (status === "flagged" ? row.flags : row.status === status),
    },
    { label: "Kind", options: named(["hems", "box"]), test: (row, kind) => row.kind === kind },
  ];
  return dataTable({ key, noun: "devices", columns, filters, tools });
}

/** The view's devices, the homes before the boxes, each with the kinds of its findings. */
export function withFlags({ devices, findings }) {
  const found = Map.groupBy(findings.filter(needsWork), (finding) => finding.device);
  const flags = (row) => [...new Set(found.get(row.device)?.map(kindName))].join(", ");
  return devices.map((row) => ({ ...row, flags: flags(row) })).sort((a, b) => (a.kind === "box") - (b.kind === "box"));
}

function sourceOfNames(devices) {
  const anchor = devices.find((row) => row.anchor);
  if (anchor) return `${anchor.device} defines A, B, C`;
  if (devices.some((row) => row.kind === "box")) return "A, B, C keep their earlier meaning";
  return devices.some((row) => row.phase)
    ? "A, B, C come from records, checks or three-phase homes"
    : "nothing names A, B, C yet";
}

function tiles(view) {
  const consumers = view.devices.filter((row) => row.kind === "hems");
  const having = (status) => consumers.filter((row) => row.status === status).length;
  const boxes = view.devices.length - consumers.length;
  const silent = view.findings.filter((finding) => finding.kind === "silent").length;
  const open = view.findings.length - silent;
  return [
    tile(
      "Confirmed",
      percent(having("confirmed") / consumers.length),
      `${number(having("confirmed"))} of ${count(consumers.length, "consumer")}`,
    ),
    tile(
      "Uncertain",
      number(having("uncertain")),
      `${number(having("foreign"))} foreign, ${number(having("no_data"))} no data`,
    ),
    tile("Boxes", number(boxes), sourceOfNames(view.devices)),
    tile("Open findings", number(open), silent > 0 && `and ${count(silent, "silent device")}`, open + silent > 0),
  ];
}

/**
 * `options` are those of `gridMap`, and: `areaHref` and `feederHref`; `links` beside the heading; `tools` beside the
 * table's search; and `extra`, a panel to add.
 */
export function areaView(name, options = {}) {
  const [period, summary, feeders, voltages, findings] = ["note", "tiles", "limited", null, "limited"].map((kind) =>
    html("div", { class: kind, tabindex: kind === "limited" && 0 }),
  );
  const [groups, checks] = [html("div"), html("div")];
  const [map, table] = [gridMap(options), deviceTable(`area ${name}`, options)];
  const element = html(
    "div",
    {},
    html(
      "div",
      { class: "heading" },
      html("h1", {}, `Area ${name}`),
      period,
      html("span", { class: "tools" }, options.links),
    ),
    summary,
    groups,
    html(
      "div",
      { class: "columns wide-left" },
      html("div", {}, panel("Grid", map.element), panel("Findings", findings)),
      html(
        "div",
        {},
        checks,
        panel("Consumers per phase", feeders),
        panel("Voltage per phase", voltages),
        options.extra,
      ),
    ),
    panel("Devices", table.element),
  );

  function update(latest, ...moreTiles) {
    const view = { ...latest, findings: latest.findings.filter(needsWork) };
    const proposed = nextChecks(view, options);
    fill(groups, groupsBanner(view));
    fill(checks, proposed && panel("Check these next", proposed));
    fill(
      period,
      view.start ? `${moment(view.start)} to ${moment(view.end)}, method ${view.method}` : "No readings in the window",
    );
    fill(summary, tiles(view), moreTiles);
    fill(feeders, feederTable(view, options));
    fill(voltages, voltageTable(view, options));
    fill(findings, findingList(view.findings, options));
    table.update(withFlags(view));
    map.update(view);
  }
  return { element, update, pin: map.pin, shownDevices: table.chosen };
}
