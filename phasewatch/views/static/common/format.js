// Values as text. Times are UTC, like those inside the service's own messages.

export const NONE = "–";

export const number = (value, digits = 0) =>
  value == null ? NONE : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Rounded down, so that nothing short of all reads as 100 %. */
export const percent = (share, digits = 0) =>
  Number.isFinite(share) ? `${(Math.floor(share * 100 * 10 ** digits + 1e-6) / 10 ** digits).toFixed(digits)} %` : NONE;

export const count = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;

export const moment = (time) => (time ? `${new Date(time).toISOString().slice(0, 16).replace("T", " ")} UTC` : NONE);

export function duration(seconds) {
  const [size, unit] =
    seconds >= 172800 ? [86400, "d"] : seconds >= 5400 ? [3600, "h"] : seconds >= 60 ? [60, "min"] : [1, "s"];
  return `${number(seconds / size, seconds % size && seconds < 10 * size ? 1 : 0)} ${unit}`;
}

export function age(time) {
  if (!time) return "never";
  const minutes = Math.floor((Date.now() - new Date(time)) / 60000);
  return minutes < 1 ? "just now" : `${duration(minutes < 90 ? 60 * minutes : 3600 * Math.round(minutes / 60))} ago`;
}

export const words = (name) => name.replaceAll("_", " ");
