// Phases checked on site: recording one, listing them, and the field accuracy.

import { fill, html } from "../../views/common/dom.js";
import { count, labelText, localTime, moment, named, number, words } from "../../views/common/format.js";
import { banner, labelled, link, note, panel } from "../../views/common/parts.js";
import { PHASES, phaseLabel } from "../../views/common/symbols.js";
import { dataTable } from "../../views/common/table.js";
import { areaHref, deviceHref, get, post, remove, upload } from "../api.js";
import { exportButtons } from "../controls.js";
import { accuracyTile, scoreTile } from "./tiles.js";

const ORDERS = ["ABC", "ACB", "BAC", "BCA", "CAB", "CBA"];

let lastInspector = ""; // a crew records many checks in a row

const verdict = (check) =>
  !check.estimated_phase ? "none" : check.estimated_phase === check.phase ? "right" : "wrong";
const estimateThen = (check) => [
  html("b", { class: verdict(check) === "wrong" && "bad" }, verdict(check)),
  check.estimated_phase && ` (${check.estimated_phase}, ${words(check.estimated_status)})`,
];

/** The device page's form and list. `reload` is called after each change. */
export function checkPanel(device, reload) {
  const [phase, text] = [html("select", { required: true }), html("input", { maxlength: 1000 })];
  const date = html("input", { type: "date", required: true });
  const inspector = html("input", { maxlength: 100, value: lastInspector });
  const [button, outcome, list] = [
    html("button", { class: "primary" }, "Record"),
    html("div", { role: "status" }),
    html("div"),
  ];
  const form = html(
    "form",
    { class: "controls fields", onsubmit },
    html("label", {}, "Phase found", phase),
    html("label", {}, "Date", date),
    html("label", {}, "Inspector", inspector),
    html("label", { class: "wide" }, "Note", text),
    button,
  );

  async function change(send, done) {
    button.disabled = true;
    try {
      await send;
      phase.value = text.value = "";
      fill(outcome, note(done));
      reload();
    } catch (error) {
      fill(outcome, html("p", { class: "bad" }, `Nothing was changed. ${error.message}`));
    }
    button.disabled = false;
  }

  function onsubmit(event) {
    event.preventDefault();
    lastInspector = inspector.value;
    const check = { device, phase: phase.value, time: date.value, inspector: inspector.value, note: text.value };
    change(post("checks", check), "Recorded.");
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
        html("small", {}, moment(check.time), check.inspector && `, by ${check.inspector}`),
        undo,
      ),
      html("div", {}, "The estimate then: ", estimateThen(check)),
      html("div", { class: "action" }, check.note),
    );
  }

  function update({ kind, channels, checks }) {
    date.max = localTime(Date.now()).date;
    date.value ||= date.max;
    const choices = kind === "box" ? ORDERS : channels === 3 ? [...ORDERS, ...PHASES] : PHASES;
    fill(
      phase,
      html("option", { value: "" }, "Choose…"),
      choices.map((choice) => html("option", {}, choice)),
    );
    fill(list, html("ul", { class: "findings" }, checks.toReversed().map(item)));
  }
  const hint = note(
    "Take A, B and C from a confirmed meter, whose page gives its phases. If the area has none, your checks define them. A check is evidence for the next estimate.",
  );
  return { element: panel("Checked on site", form, outcome, list, hint), update, focus: () => phase.focus() };
}

export function checksPage(_, reload) {
  const outcome = html("div", { role: "status" });
  const file = html("input", { type: "file", accept: ".csv,.txt,.xlsx", hidden: true, onchange: importFile });
  const tiles = html("div", { class: "tiles" });
  const columns = [
    {
      title: "Device",
      value: (check) => `${check.device} ${labelText(check.labels)}`,
      cell: (check) => labelled(check, deviceHref(check.device)),
    },
    { title: "Found", value: (check) => check.phase, cell: (check) => phaseLabel(check.phase) },
    { title: "The estimate then", value: verdict, cell: estimateThen },
    { title: "Area", value: (check) => check.area, cell: (check) => link(check.area, areaHref(check.area)) },
    { title: "Date", value: (check) => moment(check.time) },
    { title: "Inspector", value: (check) => check.inspector, cell: (check) => link(check.inspector) },
    { title: "Note", class: "prose", value: (check) => check.note },
  ];
  const table = dataTable({
    key: "checks",
    noun: "checks",
    columns,
    filters: [
      {
        label: "Estimate",
        options: named(["right", "wrong", "none"]),
        test: (check, choice) => verdict(check) === choice,
      },
    ],
    tools: [
      exportButtons("checks", "checks/export", () => ({ ids: table.chosen().map((check) => check.id) })),
      file,
      html("button", { onclick: () => file.click() }, "Import…"),
    ],
    empty:
      "No phase has been checked on site. Record one on a device's page, or import a file with the columns device and phase.",
  });

  async function importFile() {
    try {
      const { added, known } = await upload("checks/import", file.files[0]);
      fill(
        outcome,
        banner("calm", `Imported ${count(added, "check")}.`, known > 0 && ` Recorded before: ${number(known)}.`),
      );
      reload();
    } catch (error) {
      fill(outcome, banner("alarm", `Nothing was imported.\n${error.message}`));
    }
    file.value = "";
  }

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
    element: html("div", {}, heading, tiles, outcome, panel("Checks", table.element)),
    load: () => get("checks"),
    update,
  };
}
