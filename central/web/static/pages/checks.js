// Phases checked on site: recording one, listing them, and the field accuracy.

import { fill, html } from "../../views/common/dom.js";
import { moment, number, percent, words } from "../../views/common/format.js";
import { link, note, panel, tile } from "../../views/common/parts.js";
import { PHASES, phaseLabel } from "../../views/common/symbols.js";
import { dataTable } from "../../views/common/table.js";
import { areaHref, deviceHref, get, post, remove } from "../api.js";

const ORDERS = ["ABC", "ACB", "BAC", "BCA", "CAB", "CBA"];

const scoreTile = (label, right, all, none) =>
  tile(label, percent(right / all), all ? `${number(right)} of ${number(all)} checked were right` : none);

export const accuracyTile = ({ right, checked }) =>
  scoreTile("Field accuracy", right, checked, "nothing checked on site yet");

const verdict = (check) =>
  !check.estimated_phase ? "none" : check.estimated_phase === check.phase ? "right" : "wrong";
const estimateThen = (check) => [
  html("b", { class: verdict(check) === "wrong" && "bad" }, verdict(check)),
  check.estimated_phase && ` (${check.estimated_phase}, ${words(check.estimated_status)})`,
];

/** The device page's form and list. `reload` is called after each change. */
export function checkPanel(device, reload) {
  const [phase, text] = [
    html("select", { required: true, "aria-label": "Phase found" }),
    html("input", { maxlength: 1000 }),
  ];
  const [button, outcome, list] = [
    html("button", { class: "primary" }, "Record"),
    html("div", { role: "status" }),
    html("div"),
  ];
  const form = html(
    "form",
    { class: "controls", onsubmit },
    phase,
    html("label", { class: "wide" }, "Note", text),
    button,
  );

  async function change(send, done) {
    button.disabled = true;
    try {
      await send;
      form.reset();
      fill(outcome, note(done));
      reload();
    } catch (error) {
      fill(outcome, html("p", { class: "bad" }, `Nothing was changed. ${error.message}`));
    }
    button.disabled = false;
  }

  function onsubmit(event) {
    event.preventDefault();
    change(post("checks", { device, phase: phase.value, note: text.value }), "Recorded.");
  }

  function item(check) {
    const onclick = () =>
      confirm(`Delete the check of ${moment(check.time)}?`) && change(remove(`checks/${check.id}`), "Deleted.");
    const undo = html("span", { class: "tools" }, html("button", { "data-key": check.id, onclick }, "Delete"));
    return html(
      "li",
      {},
      html(
        "div",
        { class: "controls" },
        html("b", {}, phaseLabel(check.phase)),
        html("small", {}, moment(check.time)),
        undo,
      ),
      html("div", {}, "The estimate then: ", estimateThen(check)),
      html("div", { class: "action" }, check.note),
    );
  }

  function update({ kind, channels, checks }) {
    const choices = kind === "box" ? ORDERS : channels === 3 ? [...ORDERS, ...PHASES] : PHASES;
    fill(
      phase,
      html("option", { value: "" }, "Phase found…"),
      choices.map((choice) => html("option", {}, choice)),
    );
    fill(list, html("ul", { class: "findings" }, checks.toReversed().map(item)));
  }
  const hint = note(
    "Take A, B and C from a confirmed box: its page gives the phases of its L1, L2 and L3. A check is evidence for the next estimate.",
  );
  return { element: panel("Checked on site", form, outcome, list, hint), update, focus: () => phase.focus() };
}

export function checksPage() {
  const tiles = html("div", { class: "tiles" });
  const columns = [
    { title: "Device", value: (check) => check.device, cell: (check) => link(check.device, deviceHref(check.device)) },
    { title: "Found", value: (check) => check.phase, cell: (check) => phaseLabel(check.phase) },
    { title: "The estimate then", value: verdict, cell: estimateThen },
    { title: "Area", value: (check) => check.area, cell: (check) => link(check.area, areaHref(check.area)) },
    { title: "Recorded", value: (check) => moment(check.time) },
    { title: "Note", class: "prose", value: (check) => check.note },
  ];
  const table = dataTable({
    key: "checks",
    noun: "checks",
    columns,
    empty: "No phase has been checked on site. Record one on a device's page.",
  });

  function update({ checks, accuracy }) {
    fill(
      tiles,
      accuracyTile(accuracy),
      scoreTile("Of those confirmed", accuracy.confirmed_right, accuracy.confirmed, "no confirmed device checked yet"),
    );
    table.update(checks.toReversed());
  }
  const heading = html(
    "div",
    { class: "heading" },
    html("h1", {}, "Checks on site"),
    note("Each device's last check counts, against the estimate of that moment."),
  );
  return {
    title: "Checks",
    element: html("div", {}, heading, tiles, panel("Checks", table.element)),
    load: () => get("checks"),
    update,
  };
}
