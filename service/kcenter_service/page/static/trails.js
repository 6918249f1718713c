// Where each center was in the answer before. Centers have no identity, so nearness stands in.

/** Every pair is measured, and more trails than this would only be clutter. */
const MOST_CENTERS = 200;
/** In radii. A center that is further than this from all the old ones is simply new. */
const REACH = 2;

/** Each center that has moved, and its old place. The nearest pairs are matched first. */
export function trailsOf({ space, radius }, centers, oldPlaces) {
  if (centers.length > MOST_CENTERS) return [];
  const pairs = centers
    .flatMap((center) =>
      oldPlaces.map((place) => ({ center, place, length: space.distance(place, center.place) })),
    )
    .filter(({ length }) => length <= REACH * radius)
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
