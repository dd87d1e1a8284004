// The area view, for the live page and for the report.

import { feederName, feederTable, voltageTable } from "./balance.js";
import { fill, html } from "../common/dom.js";
import { findingList, kindName } from "../common/findings.js";
import { count, moment, number, percent, words } from "../common/format.js";
import { gridMap } from "./map.js";
import { link, panel, tile } from "../common/parts.js";
import { compared, estimateLabel, statusLabel } from "../common/symbols.js";
import { dataTable } from "../common/table.js";

const STATUSES = ["confirmed", "uncertain", "foreign", "no_data"];
const named = (values) => Object.fromEntries(values.map((value) => [value, words(value)]));

function deviceTable(name, { deviceHref, tools, withChecks }) {
  const feeder = (row) => (row.feeder === null ? "" : feederName(row.feeder));
  const columns = [
    { title: "Device", value: (row) => row.device, cell: (row) => link(row.device, deviceHref?.(row.device)) },
    { title: "Phase", value: (row) => row.phase, cell: estimateLabel },
    { title: "Status", value: (row) => words(row.status), cell: (row) => statusLabel(row.status) },
    {
      title: "Probability",
      class: "number",
      value: (row) => row.probability,
      cell: (row) => percent(row.probability, 1),
    },
    withChecks && { title: "On site", value: (row) => row.checked, cell: (row) => compared(row.checked, row) },
    { title: "Records", value: (row) => row.recorded_phase, cell: (row) => compared(row.recorded_phase, row) },
    { title: "Kind", value: (row) => (row.anchor ? "box, anchor" : row.kind) },
    { title: "Zone", value: (row) => row.zone },
    { title: "Feeder", value: feeder },
    { title: "Bus", value: (row) => row.bus },
    { title: "Slots", class: "number", value: (row) => row.samples, cell: (row) => number(row.samples) },
    {
      title: "Reason",
      class: "prose",
      value: (row) => `${row.flags} ${row.reason}`,
      cell: (row) => [row.flags && html("b", { class: "bad" }, `${row.flags}. `), row.reason],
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
  return dataTable({ key: `area ${name}`, noun: "devices", columns: columns.filter(Boolean), filters, tools });
}

function tiles(view) {
  const consumers = view.devices.filter((row) => row.kind === "hems");
  const having = (status) => consumers.filter((row) => row.status === status).length;
  const boxes = view.devices.length - consumers.length;
  const anchor = view.devices.find((row) => row.anchor);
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
    tile(
      "Boxes",
      number(boxes),
      anchor ? `${anchor.device} defines A, B, C` : "no phase can be named without one",
      !boxes,
    ),
    tile("Open findings", number(open), silent > 0 && `and ${count(silent, "silent device")}`, open + silent > 0),
  ];
}

/** `options`: those of `gridMap`; `tools` beside the table's search; `withChecks`; and `extra`, a panel to add. */
export function areaView(name, options = {}) {
  const [period, summary, feeders, voltages, findings] = ["note", "tiles", "limited", null, "limited"].map((kind) =>
    html("div", { class: kind }),
  );
  const [map, table] = [gridMap(options), deviceTable(name, options)];
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, `Area ${name}`), period),
    summary,
    html(
      "div",
      { class: "columns wide-left" },
      html("div", {}, panel("Grid", map.element), panel("Findings", findings)),
      html("div", {}, panel("Consumers per phase", feeders), panel("Voltage per phase", voltages), options.extra),
    ),
    panel("Devices", table.element),
  );

  /** `checks` are the phases checked on site, oldest first. */
  function update(view, checks = [], ...moreTiles) {
    const checked = new Map(checks.map((check) => [check.device, check.phase]));
    const found = Map.groupBy(view.findings, (finding) => finding.device);
    const flags = (row) => [...new Set(found.get(row.device)?.map(kindName))].join(", ");
    fill(
      period,
      view.start ? `${moment(view.start)} to ${moment(view.end)}, method ${view.method}` : "No readings in the window",
    );
    fill(summary, tiles(view), moreTiles);
    fill(feeders, feederTable(view));
    fill(voltages, voltageTable(view, options));
    fill(findings, findingList(view.findings, options.deviceHref));
    table.update(view.devices.map((row) => ({ ...row, checked: checked.get(row.device), flags: flags(row) })));
    map.update(view);
  }
  return { element, update, pin: map.pin };
}
