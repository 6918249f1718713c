// One frame of the map. Outlines grow with the zoom, while marks keep their size.

/** More names than this are left to the pointer and the table. */
const MOST_NAMES = 200;
const LONGEST_NAME = 22;
/** On a map narrower than this, in pixels, names would hide the marks. */
const LEAST_WIDTH_FOR_NAMES = 600;
/** Marks have their full size on a map this wide, and shrink on a narrower one down to a share. */
const FULL_WIDTH = 1000;
const LEAST_SIZE = 0.55;
/** In pixels, at full size. */
const RADIUS = { center: 5.5, highlighted: 8, trail: 4, outlier: 3 };

/** A cell's dot shrinks as cells crowd the map, and grows a little with the zoom and its weight. */
function cellRadius(weight, cells, zoom) {
  const base = Math.min(2.5, 9 / cells ** 0.28) + Math.log10(zoom);
  return base + Math.min(1.2, 0.22 * Math.log10(Math.max(weight, 1)));
}

function paintOutlines(context, themeColour, { scene, frame, balls }, view, highlighted) {
  context.save();
  context.translate(view.x, view.y);
  context.scale(view.k, view.k);
  context.fillStyle = themeColour("sea");
  context.fill(frame.sea);
  context.strokeStyle = themeColour("line");
  context.lineWidth = 0.5 / view.k;
  context.stroke(frame.grid);
  context.stroke(frame.sea);
  context.fillStyle = themeColour("land");
  context.fill(frame.land);
  scene.centers.forEach((center, at) => {
    const isHighlighted = center === highlighted;
    context.fillStyle = context.strokeStyle = center.colour;
    context.globalAlpha = isHighlighted ? 0.25 : 0.075;
    context.fill(balls[at]);
    context.globalAlpha = isHighlighted ? 1 : 0.7;
    context.lineWidth = (isHighlighted ? 2 : 1) / view.k;
    context.stroke(balls[at]);
  });
  context.restore();
}

/** Each name goes right or left of its center, or is left out if both are taken. */
function paintNames(context, themeColour, centers, locate, width) {
  const taken = centers.map(locate).map(([x, y]) => [x - 8, x + 8, y]);
  context.font = "600 11.5px system-ui, sans-serif";
  context.textBaseline = "middle";
  context.lineJoin = "round";
  context.lineWidth = 3;
  context.strokeStyle = themeColour("card");
  context.fillStyle = themeColour("ink");
  for (const center of centers) {
    const [x, y] = locate(center);
    const { name } = center;
    const text = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
    const span = context.measureText(text).width;
    const isFree = (left) =>
      left > 0 &&
      left + span < width &&
      taken.every(([from, to, at]) => left > to || left + span < from || Math.abs(at - y) > 12);
    const left = [x + 9, x - 9 - span].find(isFree);
    if (left === undefined) continue;
    taken.push([left - 12, left + span + 12, y]);
    context.strokeText(text, left, y);
    context.fillText(text, left, y);
  }
}

/** A wedge that widens from where a center was to where it is. */
function paintTrail(context, [oldX, oldY], [x, y], radius) {
  const heading = Math.atan2(y - oldY, x - oldX);
  context.beginPath();
  context.moveTo(oldX, oldY);
  context.arc(x, y, radius, heading - Math.PI / 2, heading + Math.PI / 2);
  context.fill();
}

/** Centers lag by the share `remaining` of their trails. Circles never do: they are the proof. */
export function paint(canvas, picture, view, highlighted, remaining) {
  const { scene, pixels, origins, width } = picture;
  const context = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const themeColour = (name) => style.getPropertyValue(`--${name}`);
  const locate = (mark) => {
    const [pixel, origin] = [pixels.get(mark), origins.get(mark)];
    return view.apply(origin ? pixel.map((at, axis) => at + remaining * (origin[axis] - at)) : pixel);
  };
  const size = Math.min(1, Math.max(LEAST_SIZE, (width * view.k) / FULL_WIDTH));
  const disc = (mark, radius) => {
    context.beginPath();
    context.arc(...locate(mark), radius * size, 0, 2 * Math.PI);
    context.fill();
  };
  context.scale(devicePixelRatio, devicePixelRatio);
  paintOutlines(context, themeColour, picture, view, highlighted);

  context.fillStyle = themeColour("cell");
  context.globalAlpha = 0.5;
  for (const cell of scene.cells) disc(cell, cellRadius(cell.weight, scene.cells.length, view.k));
  for (const [center, origin] of origins) {
    context.fillStyle = center.colour;
    paintTrail(context, view.apply(origin), locate(center), RADIUS.trail * size);
  }
  context.globalAlpha = 1;

  context.strokeStyle = themeColour("bad");
  context.lineWidth = 1.5 * size;
  context.beginPath();
  const arm = RADIUS.outlier * size;
  for (const [x, y] of scene.outliers.map(locate)) {
    for (const slope of [1, -1]) {
      context.moveTo(x - arm, y - slope * arm);
      context.lineTo(x + arm, y + slope * arm);
    }
  }
  context.stroke();

  context.strokeStyle = themeColour("card");
  for (const center of scene.centers) {
    context.fillStyle = center.colour;
    disc(center, center === highlighted ? RADIUS.highlighted : RADIUS.center);
    context.stroke();
  }
  if (scene.centers.length <= MOST_NAMES && width * view.k > LEAST_WIDTH_FOR_NAMES) {
    paintNames(context, themeColour, scene.centers, locate, width);
  }
}
