// Axes and curves over time, at the screen's own pixels.

import { svg } from "../../views/common/dom.js";
import { localTime } from "../../views/common/format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [46, 10, 8, 20];
const HOUR_MS = 3600_000;
const TICKS_H = [1, 3, 6, 12, 24, 48, 96, 168, 336, 720, 2160, 8760];
const TICK_ROOM = 70;

/** How far the operator's zone is ahead of UTC. */
function offsetMs(time) {
  const { date, day } = localTime(time);
  return Date.parse(`${date}T${day}Z`) - Math.floor(time / 60_000) * 60_000;
}

function timeLabel(time) {
  const { date, day } = localTime(time);
  return day === "00:00"
    ? new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" })
    : day;
}

/** `times` is [first, last] in ms. `levels` ascend, and span the vertical axis. `draw(x, y)` gives the content. */
export function chart({ width, height, times: [first, last], levels, levelLabel, label }, draw) {
  const [low, high, span] = [levels[0], levels.at(-1), Math.max(last - first, 1)];
  const x = (time) => LEFT + ((time - first) / span) * (width - LEFT - RIGHT);
  const y = (value) => TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM);
  const step = HOUR_MS * (TICKS_H.find((hours) => x(first + hours * HOUR_MS) - LEFT >= TICK_ROOM) ?? TICKS_H.at(-1));
  const ticks = [];
  for (let local = Math.ceil((first + offsetMs(first)) / step) * step; ; local += step) {
    const time = local - offsetMs(local - offsetMs(local));
    if (!(x(time) < width - 2 * RIGHT)) break;
    ticks.push(time);
  }

  const levelMarks = levels.map((level) => [
    svg("path", { class: "rule", d: `M${LEFT} ${y(level)}H${width - RIGHT}` }),
    svg("text", { x: LEFT - 6, y: y(level) + 4, "text-anchor": "end" }, levelLabel(level)),
  ]);
  const timeMarks = ticks.map((time) => [
    svg("path", { class: "rule", d: `M${x(time)} ${TOP}V${height - BOTTOM + 3}` }),
    svg("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, timeLabel(time)),
  ]);
  return svg("svg", { width, height, role: "img", "aria-label": label }, levelMarks, timeMarks, draw(x, y));
}

/** A line through points, broken at each null. A point between two breaks shows as a dot. */
export function curve(points, kind) {
  const piece = (point, k) => (!point ? "" : points[k - 1] ? `L${point}` : `M${point}h0`);
  return svg("path", { class: `curve ${kind}`, d: points.map(piece).join("") });
}
