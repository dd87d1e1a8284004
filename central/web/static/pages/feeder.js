// One feeder, or a whole area: its unbalance, the moves that lower it, and its devices.

import { deviceTable, withFlags } from "../../views/area/area.js";
import { fill, html } from "../../views/common/dom.js";
import { findingList, needsWork } from "../../views/common/findings.js";
import { NONE, count, feederName, number } from "../../views/common/format.js";
import { banner, labelled, link, note, panel, plainTable, tile } from "../../views/common/parts.js";
import { PHASES, phaseLabel } from "../../views/common/symbols.js";
import { areaHref, deviceHref, feederHref, get, pageUrl } from "../api.js";
import { deviceExports, exportLinks, stateMenu } from "../controls.js";

const MOST_MOVES = 200;

const volts = (value, digits = 2) => (value == null ? NONE : `${number(value, digits)}\u00a0V`);
const change = (part) => `${number(part?.unbalance_before_v, 2)} → ${volts(part?.unbalance_after_v)}`;

function moveTable({ area, moves, reason }) {
  const columns = [
    { title: "No.", cell: (move) => moves.indexOf(move) + 1 },
    { title: "Home", cell: (move) => labelled(move, deviceHref(move.device)) },
    { title: "Move", cell: (move) => [phaseLabel(move.from_phase), " → ", phaseLabel(move.to_phase)] },
    { title: "After it", class: "number", cell: (move) => volts(move.unbalance_after_v, 3) },
    { title: "Feeder", cell: (move) => link(feederName(move.feeder), feederHref(area, move.feeder)) },
    { title: "Bus", cell: (move) => link(move.bus) },
  ];
  return [
    moves.length > 0 && [
      plainTable(columns, moves),
      note("After it: the area's unbalance once this move and those above it are made."),
    ],
    reason && banner("calm", reason),
  ];
}

function loadTable(area, feeders) {
  const load = (phase, k) => ({
    title: phaseLabel(phase),
    class: "number",
    cell: (feeder) => [
      number(feeder.kw_before[k], 1),
      html("small", { class: "under" }, `→ ${number(feeder.kw_after[k], 1)}`),
    ],
  });
  const columns = [
    { title: "Feeder", cell: (feeder) => link(feederName(feeder.name), feederHref(area, feeder.name)) },
    ...PHASES.map(load),
    {
      title: "Unbalance",
      class: "number",
      cell: (feeder) => [
        volts(feeder.unbalance_before_v),
        html("small", { class: "under" }, `→ ${volts(feeder.unbalance_after_v)}`),
      ],
    },
  ];
  return feeders.length
    ? [plainTable(columns, feeders), note("Mean load less generation in kW, before and after the moves.")]
    : note("No load is modelled here.");
}

function basis({ measured_channels: channels }) {
  const loads = channels
    ? `The loads are corrected by the voltages of ${count(channels, "channel")}.`
    : "No measured voltages correct the loads yet.";
  return note(
    `The unbalance is modelled: how far a home's three phase voltages are from their mean, as an RMS over homes and time. ${loads} Only confirmed one-phase homes are moved.`,
  );
}

export function feederPage(parameters, reload) {
  const [area, feeder] = [parameters.get("area") ?? "", parameters.get("name")];
  const title = feeder === null ? "Rebalancing" : `Feeder ${feederName(feeder)}`;
  const [tiles, tools] = [html("div", { class: "tiles" }), html("span", { class: "tools" })];
  const [moves, loads, findings] = [html("div"), html("div"), html("div")];
  const input = html("input", { type: "number", min: 1, max: MOST_MOVES, value: 10, required: true });
  const form = html(
    "form",
    { class: "controls", onsubmit },
    html("label", {}, "Moves, at most", input),
    html("button", {}, "Plan"),
    tools,
  );
  const table = deviceTable(`feeder ${area} ${feeder}`, {
    deviceHref,
    areaHref,
    tools: deviceExports(() => table.chosen()),
  });
  const isOwn = (name) => feeder === null || name === feeder;
  let allowed = input.valueAsNumber;

  async function onsubmit(event) {
    event.preventDefault();
    allowed = input.valueAsNumber;
    moves.classList.add("outdated");
    await reload();
    moves.classList.remove("outdated");
  }

  function update([view, plan]) {
    const own = plan.feeders.filter(({ name }) => isOwn(name));
    const found = view.findings.filter((finding) => isOwn(finding.feeder) && needsWork(finding));
    fill(
      tiles,
      feeder !== null && tile("Unbalance of this feeder", change(own[0]), "before and after the moves"),
      tile("Unbalance of the area", change(plan), "before and after the moves"),
      tile("Moves", number(plan.moves.length), `of ${count(plan.movable, "home")} that can be moved`),
      tile("Homes", number(own.reduce((sum, { homes }) => sum + homes, 0)), "metered or not"),
    );
    fill(tools, plan.moves.length > 0 && exportLinks("rebalancing", { area, feeder, moves: allowed }));
    fill(moves, moveTable(plan), plan.homes > 0 && basis(plan));
    fill(loads, loadTable(area, own));
    fill(findings, findingList(found, { deviceHref, stateMenu: (finding) => stateMenu(finding, reload) }));
    table.update(withFlags(view).filter((row) => isOwn(row.feeder)));
  }
  const where = note(
    "In area ",
    link(area, areaHref(area)),
    feeder !== null && [". ", link("Plan for all its feeders", pageUrl("feeder", { area }))],
  );
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, title), where),
    tiles,
    html(
      "div",
      { class: "columns wide-left" },
      html("div", {}, panel("Rebalancing plan", form, moves), panel("Findings", findings)),
      html("div", {}, panel("Load per phase", loads)),
    ),
    panel("Devices", table.element),
  );
  const load = () => Promise.all([get("area", { name: area }), get("rebalancing", { area, feeder, moves: allowed })]);
  return { title, element, load, update };
}
