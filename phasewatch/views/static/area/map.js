// The grid with its zones and devices. Zooming makes the drawing larger inside a frame that scrolls.

import { fill, html, onWidth, svg } from "../common/dom.js";
import { feederName, labelText, percent, words } from "../common/format.js";
import { note } from "../common/parts.js";
import { LABEL_GAP, projection, spotFinder } from "./placing.js";
import { deviceShape, estimateLabel, icon, shape } from "../common/symbols.js";

const ZONE_TINTS = 6;
const MOST_ZOOM = 16;
const FINGER = 24; // how far from a tap a device may be, in px
const MOST_NEAR = 6;
const ROOM_A_DEVICE = 29; // px of width for each square root of the devices; a narrower frame gets smaller marks

const LEGEND = [
  ["A", "A"],
  ["B", "B"],
  ["C", "C"],
  ["three", "three-phase"],
  ["box", "box"],
  ["A", "hollow: uncertain", true],
  ["no_data", "no data"],
  ["foreign", "foreign"],
  ["finding", "finding"],
  ["transformer", "transformer"],
];

const groupMark = (group) => svg("text", { class: "group-mark" }, group);
const deviceMark = (row) => (row.group && !row.phase ? groupMark(row.group) : deviceShape(row));

function legend({ devices }) {
  const entry = (mark, text) => html("span", { class: "phase" }, mark, text);
  return [
    LEGEND.map(([name, text, hollow]) => entry(icon(shape(name, hollow), hollow || text.length < 2 ? 7 : 9.5), text)),
    devices.some((row) => row.group && !row.phase) && entry(html("b", {}, "1, 2, 3"), " groups"),
  ];
}

function cables(sketch, at) {
  const path = (lines) => lines.map((line) => `M${line.points.map((point) => at(...point)).join("L")}`).join("");
  const zones = [...new Set(sketch.lines.map((line) => line.zone))].filter(Boolean).sort();
  const tint = (zone, k) =>
    svg("path", { class: `zone tint${k % ZONE_TINTS}`, d: path(sketch.lines.filter((line) => line.zone === zone)) });
  return [svg("g", { class: "zones" }, zones.map(tint)), svg("path", { class: "cable", d: path(sketch.lines) })];
}

/** In a schematic, each feeder is named where it leaves the busbar. */
function feederLabels(sketch, at, letters) {
  const feeders = Map.groupBy(sketch.to_scale ? [] : sketch.lines, (line) => line.feeder);
  return [...feeders].map(([name, [first]]) => {
    const [x, y] = at(...first.points.at(-2));
    const lines = name.match(new RegExp(`.{1,${letters}}`, "gu")) ?? [];
    return svg(
      "text",
      { class: "feeder-name", y: y - 6 * (lines.length + 1) },
      svg("title", {}, `Feeder ${name}`),
      lines.map((line) => svg("tspan", { x: x - LABEL_GAP, dy: 12 }, line)),
    );
  });
}

/** Each label stands by the zone's most central bus, where no mark is. */
function zoneLabels(sketch, at, marks) {
  const zones = [...new Set(sketch.buses.map((bus) => bus.zone))].filter(Boolean);
  const blocked = [...marks];
  const isFree = ([x, y]) => x > 24 && y > 8 && blocked.every(([u, v]) => Math.abs(u - x) > 28 || Math.abs(v - y) > 12);
  return (
    zones.length > 1 &&
    zones.map((zone) => {
      const points = sketch.buses.filter((bus) => bus.zone === zone).map((bus) => at(bus.x, bus.y));
      const middle = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
      const away = ([x, y]) => Math.hypot(x - middle[0], y - middle[1]);
      points.sort((a, b) => away(a) - away(b));
      const spots = [16, 30, 46].flatMap((gap) =>
        points.flatMap(([x, y]) => [
          [x, y - gap],
          [x, y + gap],
        ]),
      );
      const [x, y] = spots.find(isFree) ?? spots[0];
      blocked.push([x - 20, y], [x + 20, y]);
      return svg("text", { class: "zone-name", x, y }, `Zone ${zone}`);
    })
  );
}

function drawing(view, { width, height, at, letters }, scale, chosenBus, { deviceHref, onBus, onNear }) {
  const places = new Map(view.sketch.buses.map((bus) => [bus.name, at(bus.x, bus.y)]));
  const flagged = Map.groupBy(view.findings, (finding) => finding.device);
  const [freeSpot, spots] = [spotFinder(width, height), []];
  const moved = (point, ...children) => svg("g", { transform: `translate(${point})` }, children);

  const transformers = view.sketch.buses
    .filter((bus) => bus.transformer)
    .map(({ name }) => {
      spots.push(...Array.from({ length: 5 }, () => freeSpot(places.get(name))));
      return moved(places.get(name), svg("title", {}, `Transformer at ${name}`), shape("transformer"));
    });
  const [stems, marks] = [[], []];
  const devices = view.devices
    .filter((row) => places.has(row.bus))
    .map((row) => {
      const point = freeSpot(places.get(row.bus));
      const kinds = (flagged.get(row.device) ?? []).map((finding) => `, ${finding.kind}`).join("");
      const title = `${[row.device, labelText(row.labels)].filter(Boolean).join(", ")} at ${row.bus}, feeder ${feederName(row.feeder)}: ${row.phase || (row.group && `group ${row.group}`)} ${words(row.status)}, ${percent(row.probability, 1)}${kinds}`;
      spots.push(point);
      marks.push([row, point]);
      stems.push(`M${places.get(row.bus)}L${point}`);
      // The table is the keyboard's way to a device; here, hundreds of stops would bar the way to it.
      const mark = moved(point, svg("title", {}, title), deviceMark(row), kinds && shape("finding"));
      return svg("a", { href: deviceHref?.(row.device), tabindex: -1 }, mark);
    });

  function onclick(event) {
    const { left, top } = event.currentTarget.getBoundingClientRect();
    const away = ([, [x, y]]) => Math.hypot(event.clientX - left - scale * x, event.clientY - top - scale * y);
    if (event.pointerType === "touch") {
      // A finger covers several marks, so they are listed to choose from.
      event.preventDefault();
      const near = marks.filter((mark) => away(mark) <= FINGER).sort((a, b) => away(a) - away(b));
      onNear(near.slice(0, MOST_NEAR).map(([row]) => row));
      if (near.length) return;
    } else if (event.target.closest("a")) return;
    onBus?.([...places].reduce((best, other) => (away(other) < away(best) ? other : best))[0]);
  }
  const label = `The grid of ${view.name}. The table of devices holds the same results.`;
  return svg(
    "svg",
    {
      width: Math.floor(scale * width),
      height: Math.floor(scale * height),
      viewBox: `0 0 ${width} ${height}`,
      role: "group",
      "aria-label": label,
      onclick,
    },
    cables(view.sketch, at),
    svg("path", { class: "stem", d: stems.join("") }),
    transformers,
    devices,
    zoneLabels(view.sketch, at, spots),
    feederLabels(view.sketch, at, letters),
    places.has(chosenBus) && moved(places.get(chosenBus), svg("path", { class: "pin", d: "M0 0L-7-18H7Z" })),
  );
}

/** `links` may have `deviceHref(name)`, and `onBus(name)` for a click on the grid. */
export function gridMap(links) {
  const frame = html("div", { class: "map", tabindex: 0, role: "group", "aria-label": "Grid drawing" });
  const [caption, near] = [html("div"), html("div", { class: "near", role: "status" })];
  const choice = (row) =>
    html(
      "a",
      { href: links.deviceHref?.(row.device) },
      estimateLabel(row),
      ` ${row.device} `,
      html("small", {}, labelText(row.labels)),
    );
  function onNear(rows) {
    fill(near, rows.map(choice));
    near.scrollIntoView({ block: "nearest", behavior: "smooth" });
  }
  let [view, zoom, chosenBus, drawnWidth] = [null, 1, null, 0];

  function draw() {
    if (!view?.sketch || !frame.clientWidth) return;
    drawnWidth = frame.clientWidth;
    const needed = Math.max(drawnWidth, Math.min(ROOM_A_DEVICE * Math.sqrt(view.devices.length), 2 * drawnWidth));
    const size = (zoom * drawnWidth) / needed;
    fill(
      frame,
      drawing(view, projection(view.sketch, needed, Math.max(size, 1)), Math.min(size, 1), chosenBus, {
        ...links,
        onNear,
      }),
    );
  }

  function zoomBy(factor) {
    const centre = [
      (frame.scrollLeft + frame.clientWidth / 2) / frame.scrollWidth,
      (frame.scrollTop + frame.clientHeight / 2) / frame.scrollHeight,
    ];
    zoom = Math.min(MOST_ZOOM, Math.max(1, zoom * factor));
    draw();
    frame.scrollTo(
      centre[0] * frame.scrollWidth - frame.clientWidth / 2,
      centre[1] * frame.scrollHeight - frame.clientHeight / 2,
    );
  }

  const button = (text, label, factor) => html("button", { "aria-label": label, onclick: () => zoomBy(factor) }, text);
  const key = html("div", { class: "controls" });
  const zooms = html("span", { class: "tools" }, button("−", "Zoom out", 1 / 1.6), button("+", "Zoom in", 1.6));
  const body = html("div", {}, html("div", { class: "legend" }, key, zooms), frame, near);
  onWidth(frame, () => frame.clientWidth !== drawnWidth && draw());
  return {
    element: html("div", {}, body, caption),
    update(latest) {
      view = latest;
      body.hidden = !view.sketch;
      fill(key, legend(view));
      fill(caption, note(captionOf(view)));
      draw();
    },
    pin(bus) {
      chosenBus = bus;
      draw();
    },
  };
}

function captionOf({ sketch, devices }) {
  if (!sketch) return "This area has no grid to draw. Give --grid, and a bus for each device in the devices file.";
  const unplaced = devices.filter((row) => !row.bus).length;
  const kind = sketch.to_scale
    ? "Drawn from the grid's coordinates."
    : "A schematic, not to scale: short spurs are drawn where they branch off.";
  return `${kind} Tints are zones.${unplaced ? ` Devices without a bus are not drawn: ${unplaced}.` : ""}`;
}
