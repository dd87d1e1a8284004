// A table to search, filter and sort. What the user chose outlasts new data, and leaving the view.

import { fill, html } from "./dom.js";
import { folded, number } from "./format.js";
import { note, scrolling, select, tableRow } from "./parts.js";

const FIRST_ROWS = 50;
const MORE_ROWS = 500;
const collator = new Intl.Collator("en", { numeric: true });
const states = new Map();

// Paper has no button for more rows. A view has one such table at most.
let redrawForPrint;
addEventListener("beforeprint", () => redrawForPrint?.(Infinity));
addEventListener("afterprint", () => redrawForPrint?.());

const compare = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
const isBlank = (value) => value == null || value === "" || Number.isNaN(value);

/**
 * columns: `{title, value(row), cell(row), class}`; `value` is searched and sorted, and shown if there is no `cell`.
 * filters: `{label, options, first, test(row, choice)}`; the empty choice lets all through, and `first` is preset.
 * onFilter: if given, the table filters nothing itself. It calls this, and the caller brings the rows that match.
 */
export function dataTable({ key, noun, columns, filters = [], tools = [], empty, onFilter }) {
  const choices = Object.fromEntries(filters.map(({ label, first }) => [label, first ?? ""]));
  if (!states.has(key)) states.set(key, { query: "", choices, sorted: null, descending: false, shown: FIRST_ROWS });
  const state = states.get(key);
  const drawn = columns.map((column) => ({ cell: column.value, ...column }));
  const [head, body, foot] = [html("tr"), html("tbody"), html("div", { class: "controls", role: "status" })];
  let rows = [];

  function change(changes) {
    Object.assign(state, changes);
    if (onFilter && ("query" in changes || "choices" in changes)) onFilter();
    else draw();
  }

  function chosen() {
    const terms = folded(state.query).split(/\s+/).filter(Boolean);
    const text = (row) =>
      folded(
        columns
          .map((column) => column.value(row))
          .filter((value) => typeof value === "string")
          .join(" "),
      );
    const found = onFilter
      ? [...rows]
      : rows
          .filter((row) => filters.every(({ label, test }) => !state.choices[label] || test(row, state.choices[label])))
          .filter((row) => terms.every((term) => text(row).includes(term)));
    const value = columns.find((column) => column.title === state.sorted)?.value;
    const sign = state.descending ? -1 : 1;
    return value
      ? found.sort((a, b) => isBlank(value(a)) - isBlank(value(b)) || sign * compare(value(a), value(b)))
      : found;
  }

  function heading({ title, class: kind }) {
    const order = title !== state.sorted ? null : state.descending ? "descending" : "ascending";
    const onclick = () => change({ sorted: title, descending: title === state.sorted && !state.descending });
    return html("th", { scope: "col", class: kind, "aria-sort": order }, html("button", { onclick }, title));
  }

  function draw(most = state.shown) {
    const found = chosen();
    const shown = found.slice(0, most);
    const more = html("button", { onclick: () => change({ shown: state.shown + MORE_ROWS }) }, "Show more");
    const summary = found.length ? `${number(shown.length)} of ${number(found.length)} ${noun}` : `No ${noun} match.`;
    fill(head, rows.length > 0 && columns.map(heading));
    fill(
      body,
      shown.map((row) => tableRow(drawn, row)),
    );
    fill(foot, note(rows.length ? summary : empty), found.length > shown.length && more);
  }

  const label = `Search ${noun}`;
  const oninput = (event) => change({ query: event.target.value });
  const search = html("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    value: state.query,
    oninput,
  });
  const menus = filters.map(({ label, options }) =>
    select(label, { "": `${label}: all`, ...options }, state.choices[label] ?? "", (choice) =>
      change({ choices: { ...state.choices, [label]: choice } }),
    ),
  );
  const table = scrolling(html("table", { "aria-label": noun }, html("thead", {}, head), body));
  redrawForPrint = draw;
  return {
    element: html(
      "div",
      {},
      html("div", { class: "controls" }, search, menus, html("span", { class: "tools" }, tools)),
      table,
      foot,
    ),
    update(latest) {
      rows = latest;
      draw();
    },
    state,
    chosen,
  };
}
