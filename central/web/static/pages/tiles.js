// The figures that several views show at their top.

import { number, percent } from "../../views/common/format.js";
import { tile } from "../../views/common/parts.js";

/** Estimates are hourly, so this is several missed in a row. */
const STALE_MS = 3 * 3600_000;

export const isStale = (time) => Boolean(time) && Date.now() - new Date(time) > STALE_MS;

export const scoreTile = (label, right, all, none) =>
  tile(label, percent(right / all), all ? `${number(right)} of ${number(all)} checked were right` : none);

export const accuracyTile = ({ right, checked }) =>
  scoreTile("Field accuracy", right, checked, "nothing checked on site yet");
