// What the map's marks mean.

import { find, html } from "./dom.js";
import { counted, whole } from "./numbers.js";
import { GREY } from "./scene.js";

export function swatch(colour) {
  const mark = html("span", { class: "swatch" });
  mark.style.background = colour;
  return mark;
}

function entries({ centers, cells, allCells, outliers, listsOutliers, trails }) {
  const groups = new Map();
  for (const { group, colour, isFixed } of centers) {
    const name = isFixed ? "Fixed" : colour === GREY ? "Other groups" : (group ?? "Centers");
    groups.set(name, { colour, count: (groups.get(name)?.count ?? 0) + 1 });
  }
  const lines = [...groups.keys()].sort().map((name) => {
    const { colour, count } = groups.get(name);
    return [swatch(colour), name, " ", html("span", { class: "quiet" }, `(${whole(count)})`)];
  });
  const mark = (kind) => html("span", { class: `swatch ${kind}`, "aria-hidden": true });
  const sample = cells.length < allCells ? `${whole(cells.length)} of ` : "";
  if (cells.length) lines.push([mark("cell"), sample + counted(allCells, "cell")]);
  if (trails.length) lines.push([mark("trail"), `${whole(trails.length)} moved`]);
  if (outliers.length) {
    const beyond = `${counted(outliers.length, "cell")} beyond the radius`;
    lines.push([mark("outlier"), listsOutliers ? counted(outliers.length, "outlier") : beyond]);
  }
  return lines;
}

export function showLegend(scene) {
  const lines = scene ? entries(scene) : [];
  find("#legend").replaceChildren(...lines.map((line) => html("li", {}, ...line)));
  find("#caption").textContent = scene?.space.caption ?? "";
}
