// The geometry of a haversine stream. A place is [longitude, latitude], as d3 has it.

import * as d3 from "./vendor/d3.js";

const EARTH_RADIUS_KM = 6371.0088;
/** Data within this angle of its middle gets a map of its own region. */
const REGION_RADIANS = 0.7;
/** The share of the canvas that such a region spans, which leaves a margin for the circles. */
const FILL = 0.9;
/** A region is at least this large, so that nearly equal places get a finite scale. */
const LEAST_RADIANS = 1e-6;
const SPHERE = { type: "Sphere" };

/** Null if the outlines do not load, since the answer can be drawn without them. */
export const landLoaded = fetch(new URL("vendor/land.json", import.meta.url))
  .then((response) => response.json())
  .then((topology) => d3.feature(topology, topology.objects.land))
  .catch(() => null);

function projectionFor(places, width, height) {
  const middle = d3.geoCentroid({ type: "MultiPoint", coordinates: places });
  const spread = places.reduce((most, place) => Math.max(most, d3.geoDistance(middle, place)), 0);
  if (!(spread > 0 && spread < REGION_RADIANS)) {
    return d3.geoEqualEarth().fitExtent([[2, 2], [width - 2, height - 2]], SPHERE);
  }
  return d3
    .geoAzimuthalEquidistant()
    .rotate([-middle[0], -middle[1]])
    .scale((FILL * Math.min(width, height)) / (2 * Math.max(spread, LEAST_RADIANS)))
    .translate([width / 2, height / 2])
    .clipExtent([[-9, -9], [width + 9, height + 9]]);
}

export function globe(land) {
  const place = ([latitude, longitude]) => [longitude, latitude];
  return {
    caption: "Land: Natural Earth.",
    ofPoint: place,
    ofCell: place,
    distance: (from, to) => d3.geoDistance(from, to) * EARTH_RADIUS_KM,
    fit(places, width, height) {
      const projection = projectionFor(places, width, height).precision(0.05);
      const outline = (shape) => new Path2D(d3.geoPath(projection).digits(5)(shape) ?? "");
      return {
        project: projection,
        sea: outline(SPHERE),
        grid: outline(d3.geoGraticule10()),
        land: outline(land),
        // d3 cuts a circle on the sphere at the antimeridian, and closes it around a pole.
        ball(center, radius) {
          const degrees = (radius / EARTH_RADIUS_KM) * (180 / Math.PI);
          if (degrees >= 180) return outline(SPHERE);
          return outline(d3.geoCircle().center(center).radius(degrees).precision(1)());
        },
      };
    },
  };
}
