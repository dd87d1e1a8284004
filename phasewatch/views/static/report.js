// The report's start: the area view over the data that the file carries.

import { areaView } from "./area/area.js";
import { select } from "./common/parts.js";

const areas = JSON.parse(document.getElementById("areas").textContent);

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
