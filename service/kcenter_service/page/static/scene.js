// An answer and its cells as things to draw: each with a place, and each center with a colour.

import { layoutOf } from "./api.js";
import { globe } from "./globe.js";
import { amount, counted } from "./numbers.js";
import { plane } from "./plane.js";

/** No red, which is the outliers'. Groups past the last share the grey. */
const COLOURS = [
  "#e08a00", "#2f74de", "#0f9d76", "#9459d6", "#d6569b",
  "#12a2c4", "#7f9a1c", "#a06a44", "#5a5fb0", "#c2a800",
];
export const GREY = "#7b8594";
/** So that rounding alone makes no outlier of a point on the rim. */
const RELATIVE_SLACK = 1 + 1e-6;
const ABSOLUTE_SLACK = 1e-9;
/** Every pair of centers is measured, and more trails than this would only be clutter. */
const MOST_TRAILS = 200;
/** In radii. A center that is further than this from all the old ones is simply new. */
const LONGEST_TRAIL = 2;

function nameOf({ id, fields }) {
  return typeof fields.name === "string" && fields.name ? fields.name : id;
}

/** Colours go by all of the stream's groups if they suffice, so that they outlast an answer. */
function coloursOf(used, known) {
  const all = [...new Set([...used, ...known])];
  const groups = (all.length <= COLOURS.length ? all : [...new Set(used)]).sort();
  return new Map(groups.map((group, at) => [group, COLOURS[at] ?? GREY]));
}

/** Each moved center with its old place. Centers have no identity, so nearest pairs match. */
function trailsOf({ space, radius }, centers, oldPlaces) {
  if (centers.length > MOST_TRAILS) return [];
  const pairs = centers
    .flatMap((center) =>
      oldPlaces.map((place) => ({ center, place, length: space.distance(place, center.place) })),
    )
    .filter(({ length }) => length <= LONGEST_TRAIL * radius)
    .sort((a, b) => a.length - b.length);
  const matched = new Set();
  const trails = [];
  for (const pair of pairs) {
    if (matched.has(pair.center) || matched.has(pair.place)) continue;
    matched.add(pair.center).add(pair.place);
    if (pair.length > 0) trails.push(pair);
  }
  return trails;
}

export function sceneOf({ stream, question, answer, cells, previousCenters }, land) {
  const layout = layoutOf(stream);
  const space = layout.metric === "haversine" ? globe(land) : plane(layout, cells.axes);
  const outermost = (group) => (layout.group.length > 1 ? group?.split("/")[0] : group) ?? null;
  const used = answer.centers.map((center) => outermost(center.group));
  const colours = coloursOf(used.filter((group) => group !== null), cells.groups.map(outermost));
  const centers = answer.centers.map((center, at) => ({
    place: space.ofPoint(center.coords),
    name: nameOf(center),
    group: used[at],
    colour: colours.get(used[at]) ?? (colours.size ? GREY : COLOURS[1]),
    note: [center.group, `serves ${amount(center.size)}`].filter(Boolean).join(", "),
  }));
  const fixed = (question.fixed ?? []).map((coords) => ({
    place: space.ofPoint(coords),
    name: "Fixed center",
    colour: GREY,
    isFixed: true,
  }));
  const open = [...centers, ...fixed];
  const dots = cells.cells.map((cell) => ({ place: space.ofCell(cell), weight: cell[3] }));
  const reach = answer.radius * RELATIVE_SLACK + ABSOLUTE_SLACK;
  const isBeyond = ({ place }) => open.every((center) => space.distance(center.place, place) > reach);
  const listed = answer.outliers?.map(({ id, coords }) => ({
    place: space.ofPoint(coords),
    name: id,
    note: "outlier",
  }));
  const beyond = () =>
    dots.filter((dot) => dot.weight && isBeyond(dot)).map(({ place, weight }) => ({
      place,
      name: "Cell beyond the radius",
      note: layout.weight ? `weight ${amount(weight)}` : counted(weight, "point"),
    }));
  const oldPlaces = previousCenters.map(({ coords }) => space.ofPoint(coords));
  return {
    space,
    radius: answer.radius,
    centers: open,
    trails: trailsOf({ space, radius: answer.radius }, centers, oldPlaces),
    cells: dots,
    allCells: cells.total,
    outliers: listed ?? (question.outliers || answer.objective === "most" ? beyond() : []),
    listsOutliers: Boolean(listed),
  };
}
