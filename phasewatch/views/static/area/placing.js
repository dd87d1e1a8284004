// Where things go in the grid's drawing, in pixels.

const HEIGHT = 580;
const LETTER = 6.5; // the width of a letter in a feeder's name, in px
const ROW = 22; // the least height of a schematic's row, in px
export const LABEL_GAP = 24; // between a feeder's name and the busbar, where the transformer's marks are, in px
const MARK = 11; // the room that a device takes, in px

/**
 * From the unit square to pixels. Unzoomed, the drawing is as wide as its frame, and a map keeps its proportions.
 * `letters` is how many of a feeder's name fit on a line.
 */
export function projection({ buses, lines, to_scale: toScale }, frameWidth, zoom) {
  const [xs, ys] = ["x", "y"].map((axis) => [...new Set(buses.map((bus) => bus[axis]))]);
  const [left, top] = [Math.min(...xs), Math.max(...ys)];
  const [spanX, spanY] = [Math.max(...xs) - left || 1e-9, top - Math.min(...ys) || 1e-9];
  const margin = Math.min(36, frameWidth / 16);
  const letters = Math.max(
    1,
    Math.min(Math.floor(frameWidth / 6 / LETTER), Math.max(...lines.map((line) => line.feeder.length))),
  );
  const labels = toScale ? 0 : letters * LETTER + LABEL_GAP - margin / 2;
  const room = frameWidth - 2 * margin - labels;
  const fitted = Math.min(room / spanX, HEIGHT / spanY);
  const inner = toScale
    ? [fitted * spanX, fitted * spanY]
    : [room, Math.max(Math.min(HEIGHT, 60 * ys.length), ROW * ys.length)];
  const [width, height] = inner.map((length) => length * zoom);
  const indent = margin + Math.max(0, (room - width) / 2);
  return {
    width: Math.floor(width + 2 * indent + labels),
    height: Math.floor(height + 2 * margin),
    letters,
    at: (x, y) => [indent + labels + ((x - left) / spanX) * width, margin + ((top - y) / spanY) * height],
  };
}

/** Gives each caller the free spot nearest to the one that it wants, on a honeycomb, so that no mark hides another. */
export function spotFinder(width, height) {
  const taken = new Set();
  const rowHeight = 0.9 * MARK;
  // Once the drawing is half full, a mark may lie beyond its right or lower edge. So the search always ends.
  const fits = ([x, y]) =>
    (x <= width - MARK / 2 && y <= height - MARK / 2) || 2 * taken.size * MARK * rowHeight > width * height;
  return ([x, y]) => {
    for (let reach = 1; ; reach++) {
      const free = [];
      for (let down = -reach; down <= reach; down++) {
        for (let right = -reach; right <= reach; right++) {
          const [row, column] = [Math.round(y / rowHeight) + down, Math.round(x / MARK) + right];
          const spot = [(column + (row % 2) / 2) * MARK, row * rowHeight];
          const key = row * 1e6 + column;
          const distance = Math.hypot(spot[0] - x, spot[1] - y);
          if (distance <= reach * MARK && row > 0 && column > 0 && fits(spot) && !taken.has(key))
            free.push({ key, spot, distance });
        }
      }
      if (free.length) {
        const { key, spot } = free.reduce((best, other) => (other.distance < best.distance ? other : best));
        taken.add(key);
        return spot;
      }
    }
  };
}
