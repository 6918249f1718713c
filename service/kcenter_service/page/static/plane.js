// The geometry of every other stream: its coordinates, or their projection on two principal axes.

/** The share of the canvas that the data spans, which leaves a margin for the circles. */
const FILL = 0.84;
const NORMS = {
  manhattan: (x, y) => Math.abs(x) + Math.abs(y),
  chebyshev: (x, y) => Math.max(Math.abs(x), Math.abs(y)),
};
const CORNERS = {
  manhattan: [[1, 0], [0, 1], [-1, 0], [0, -1]],
  chebyshev: [[1, 1], [-1, 1], [-1, -1], [1, -1]],
};
/** Two rows of bits are drawn no farther apart than the root of this multiple of their distance. */
const BIT_SQUARES = { hamming: 1, jaccard: 2 };

function unitVector(coords) {
  const length = Math.hypot(...coords) || 1;
  return coords.map((value) => value / length);
}

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  return { middle: (low + high) / 2, span: high - low };
}

function captionOf({ coords, dimensions }, axes) {
  if (axes) {
    return (
      `${dimensions} dimensions on two principal axes. ` +
      "Distances shrink, so a point inside a circle may still be an outlier."
    );
  }
  return coords.length === 2 ? `Across: ${coords[0]}. Up: ${coords[1]}.` : "";
}

export function plane(layout, axes) {
  const isAngular = layout.metric === "angular";
  const shape = axes ? "euclidean" : layout.metric;
  const norm = NORMS[shape] ?? Math.hypot;
  // The most by which the picture lengthens a distance: a cube's diagonal may lie along an axis.
  const stretch = axes && layout.metric === "chebyshev" ? Math.sqrt(layout.dimensions) : 1;
  const squares = BIT_SQUARES[layout.metric];

  function drawnLength(radius) {
    if (squares) return Math.sqrt(squares * radius);
    return isAngular ? 2 * Math.sin(Math.min(radius, Math.PI) / 2) : radius * stretch;
  }

  function ofPoint(coords) {
    const vector = isAngular || layout.metric === "jaccard" ? unitVector(coords) : coords;
    if (!axes) return [vector[0], vector[1] ?? 0];
    const along = (axis) =>
      vector.reduce((sum, value, at) => sum + (value - axes.origin[at]) * axis[at], 0);
    return [along(axes.x), along(axes.y)];
  }

  return {
    caption: captionOf(layout, axes),
    ofPoint,
    ofCell: ([x, y]) => (axes ? [x, y] : ofPoint([x, y])),
    /** Never more than the true distance, so what looks beyond the radius is. */
    distance(from, to) {
      const length = norm(from[0] - to[0], from[1] - to[1]);
      if (squares) return length ** 2 / squares;
      return isAngular ? 2 * Math.asin(Math.min(length / 2, 1)) : length / stretch;
    },
    fit(places, width, height) {
      const [across, up] = [0, 1].map((axis) => extent(places.map((place) => place[axis])));
      const scale = FILL / (Math.max(across.span / width, up.span / height) || 1 / height);
      const project = ([x, y]) => [
        width / 2 + (x - across.middle) * scale,
        height / 2 - (y - up.middle) * scale,
      ];
      function ball(center, radius) {
        const [x, y] = project(center);
        const reach = drawnLength(radius) * scale;
        const path = new Path2D();
        if (!CORNERS[shape]) path.arc(x, y, reach, 0, 2 * Math.PI);
        CORNERS[shape]?.forEach(([dx, dy]) => path.lineTo(x + dx * reach, y + dy * reach));
        path.closePath();
        return path;
      }
      const sea = new Path2D(`M0,0H${width}V${height}H0Z`);
      return { project, ball, sea, grid: new Path2D(), land: new Path2D() };
    },
  };
}
