// The report's start: the area view over the data that the file carries.

import { areaView } from "./area/area.js";
import { setTimeZone } from "./common/format.js";
import { select } from "./common/parts.js";

const data = document.getElementById("areas");
const areas = JSON.parse(data.textContent);
setTimeZone(data.dataset.timezone);

function show(area) {
  const view = areaView(area.name);
  document.querySelector("main").replaceChildren(view.element);
  view.update(area);
}

if (areas.length > 1) {
  const names = Object.fromEntries(areas.map((area, k) => [k, area.name]));
  document.querySelector("nav").append(select("Area", names, "0", (k) => show(areas[k])));
}
show(areas[0]);
