// Where things go in the grid's drawing, in pixels.

const MARGIN = 36;
const HEIGHT = 580;
const LABEL_ROOM = 30;
const MARK = 11; // the room that a device takes, in px

/** From the unit square to pixels. A map keeps its proportions; a schematic fills the frame, and may outgrow it. */
export function projection({ buses, to_scale: toScale }, frameWidth, zoom) {
  const [xs, ys] = ["x", "y"].map((axis) => [...new Set(buses.map((bus) => bus[axis]))]);
  const [left, top] = [Math.min(...xs), Math.max(...ys)];
  const [spanX, spanY] = [Math.max(...xs) - left || 1e-9, top - Math.min(...ys) || 1e-9];
  const labels = toScale ? 0 : LABEL_ROOM;
  const room = frameWidth - 2 * MARGIN - labels;
  const fitted = Math.min(Math.max(room, HEIGHT) / spanX, HEIGHT / spanY);
  const inner = toScale
    ? [fitted * spanX, fitted * spanY]
    : [Math.max(room, 26 * xs.length, HEIGHT), Math.max(Math.min(HEIGHT, 60 * ys.length), 30 * ys.length)];
  const [width, height] = inner.map((length) => length * zoom);
  const indent = MARGIN + Math.max(0, (room - width) / 2);
  return {
    width: Math.floor(width + 2 * indent + labels),
    height: Math.floor(height + 2 * MARGIN),
    at: (x, y) => [indent + labels + ((x - left) / spanX) * width, MARGIN + ((top - y) / spanY) * height],
  };
}

/** Gives each caller the free spot nearest to the one that it wants, on a honeycomb, so that no mark hides another. */
export function seating() {
  const taken = new Set();
  const rowHeight = 0.9 * MARK;
  return ([x, y]) => {
    for (let reach = 1; ; reach++) {
      const free = [];
      for (let down = -reach; down <= reach; down++) {
        for (let right = -reach; right <= reach; right++) {
          const [row, column] = [Math.round(y / rowHeight) + down, Math.round(x / MARK) + right];
          const seat = [(column + (row % 2) / 2) * MARK, row * rowHeight];
          const key = row * 1e6 + column;
          const distance = Math.hypot(seat[0] - x, seat[1] - y);
          if (distance <= reach * MARK && row > 0 && column > 0 && !taken.has(key)) free.push({ key, seat, distance });
        }
      }
      if (free.length) {
        const { key, seat } = free.reduce((best, other) => (other.distance < best.distance ? other : best));
        taken.add(key);
        return seat;
      }
    }
  };
}
