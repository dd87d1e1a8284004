// Small pieces that every view uses.

import { html } from "./dom.js";
import { labelText } from "./format.js";

export const panel = (title, ...children) => html("section", { class: "panel" }, html("h2", {}, title), children);

export const note = (...text) => html("p", { class: "note" }, text);

export const banner = (tone, ...text) => html("p", { class: `banner ${tone}` }, text);

/** A link, or plain text where there is nothing to link to. */
export const link = (text, href) => html(href ? "a" : "span", { href, class: "name" }, text);

/** A device's name, with its customer or address below it. */
export const labelled = ({ device, labels }, href) => [
  link(device, href),
  html("small", { class: "under labels" }, labelText(labels)),
];

/** A table may be wider than the screen, and the keyboard must be able to scroll it. */
export const scrolling = (table) => html("div", { class: "scroll", tabindex: 0 }, table);

export const tile = (label, value, detail, alarm = false) =>
  html(
    "div",
    { class: alarm ? "tile alarm" : "tile" },
    html("small", {}, label),
    html("b", {}, value),
    html("small", {}, detail),
  );

export const meter = (share, kind = "") =>
  html("span", { class: `meter ${kind}` }, html("i", { css: { width: `${100 * (share || 0)}%` } }));

/** `options` maps values to their labels. */
export function select(label, options, value, onChange) {
  const choices = Object.entries(options).map(([key, text]) =>
    html("option", { value: key, selected: key === value }, text),
  );
  return html("select", { "aria-label": label, onchange: (event) => onChange(event.target.value) }, choices);
}

export const facts = (entries) =>
  html(
    "dl",
    {},
    entries.filter(Boolean).map(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]),
  );

/** Columns are `{title, cell(row), class}`. */
export const tableRow = (columns, row) =>
  html(
    "tr",
    {},
    columns.map((column) => html("td", { class: column.class }, column.cell(row))),
  );

export function plainTable(columns, rows) {
  const head = html(
    "tr",
    {},
    columns.map((column) => html("th", { scope: "col", class: column.class }, column.title)),
  );
  const body = rows.map((row) => tableRow(columns, row));
  return scrolling(html("table", {}, html("thead", {}, head), html("tbody", {}, body)));
}
