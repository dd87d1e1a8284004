// All areas at a glance.

import { fill, html } from "../../views/common/dom.js";
import { age, count, moment, named, number, percent } from "../../views/common/format.js";
import { banner, link, meter, panel, tile } from "../../views/common/parts.js";
import { dataTable } from "../../views/common/table.js";
import { apiUrl, areaHref, get, pageUrl } from "../api.js";
import { resultExports } from "../controls.js";
import { accuracyTile, isStale } from "./tiles.js";

const share = (area) => area.confirmed / area.consumers;
const total = (areas, field) => areas.reduce((sum, area) => sum + area[field], 0);
const counted = (title, field) => ({
  title,
  class: "number",
  value: (area) => area[field],
  cell: (area) => number(area[field]),
});
const alarming = (title, field) => ({
  ...counted(title, field),
  cell: (area) =>
    area[field]
      ? html("a", { href: pageUrl("findings", { area: area.name }) }, html("b", { class: "bad" }, number(area[field])))
      : "0",
});

function updated(area) {
  if (area.error) return html("b", { class: "bad", title: area.error }, "job fails");
  if (!area.time) return "no readings yet";
  return html(
    "span",
    { title: moment(area.time) },
    age(area.time),
    isStale(area.time) && html("b", { class: "bad" }, " stale"),
  );
}

const COLUMNS = [
  { title: "Area", value: (area) => area.name, cell: (area) => link(area.name, areaHref(area.name)) },
  { title: "Confirmed", value: share, cell: (area) => [meter(share(area)), percent(share(area))] },
  alarming("Findings", "open_findings"),
  alarming("Silent", "silent"),
  { title: "Updated", class: "number", value: (area) => area.time && -new Date(area.time), cell: updated },
  counted("Consumers", "consumers"),
  counted("Uncertain", "uncertain"),
  counted("Foreign", "foreign"),
  counted("No data", "no_data"),
  counted("Boxes", "boxes"),
];

const TESTS = {
  "with findings": (area) => area.open_findings,
  "with silent devices": (area) => area.silent,
  "stale or failing": (area) => area.error || !area.time || isStale(area.time),
};
const FILTER = {
  label: "Areas",
  options: named(Object.keys(TESTS)),
  test: (area, name) => TESTS[name](area),
};

export function overviewPage() {
  const [waiting, tiles] = [html("div"), html("div", { class: "tiles" })];
  const tools = [
    html("a", { href: apiUrl("corrected-devices"), download: true }, "Corrected devices file"),
    resultExports(() => ({ areas: table.chosen().map((area) => area.name) })),
  ];
  const table = dataTable({ key: "areas", noun: "areas", columns: COLUMNS, filters: [FILTER], tools });

  function update([areas, { accuracy }], status) {
    const [confirmed, consumers, open, silent] = ["confirmed", "consumers", "open_findings", "silent"].map((field) =>
      total(areas, field),
    );
    const within = (field) =>
      `in ${number(areas.filter((area) => area[field]).length)} of ${count(areas.length, "area")}`;
    const stale = areas.filter((area) => isStale(area.time)).length;
    const newest = areas
      .map((area) => area.time)
      .filter(Boolean)
      .sort()
      .at(-1);
    const refused = status?.refused_publishers;
    fill(
      waiting,
      !newest &&
        banner(
          "calm",
          "Nothing has been estimated yet. Results appear here by themselves once devices publish readings.",
        ),
      refused > 0 &&
        banner(
          "alarm",
          `Messages of ${count(refused, "publisher")} were refused. `,
          link("See why", pageUrl("findings")),
        ),
    );
    fill(
      tiles,
      tile("Confirmed", percent(confirmed / consumers), `${number(confirmed)} of ${count(consumers, "consumer")}`),
      tile("Open findings", number(open), within("open_findings"), open > 0),
      tile("Silent devices", number(silent), within("silent"), silent > 0),
      tile("Last update", age(newest), `${number(stale)} of ${count(areas.length, "area")} stale`, stale > 0),
      accuracyTile(accuracy),
    );
    table.update(areas);
  }
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, "Overview")),
    waiting,
    tiles,
    panel("Areas", table.element),
  );
  return { title: "Overview", element, load: () => Promise.all([get("areas"), get("checks")]), update };
}
