// One frame of the map. Outlines grow with the zoom, while marks keep their size.

/** More names than this are left to the pointer and the table. */
const MOST_NAMES = 200;
const LONGEST_NAME = 22;

function paintOutlines(pen, ink, { scene, frame, balls }, view, chosen) {
  pen.save();
  pen.translate(view.x, view.y);
  pen.scale(view.k, view.k);
  pen.fillStyle = ink("sea");
  pen.fill(frame.sea);
  pen.strokeStyle = ink("line");
  pen.lineWidth = 0.5 / view.k;
  pen.stroke(frame.grid);
  pen.stroke(frame.sea);
  pen.fillStyle = ink("land");
  pen.fill(frame.land);
  scene.centers.forEach((center, at) => {
    const isChosen = center === chosen;
    pen.fillStyle = pen.strokeStyle = center.colour;
    pen.globalAlpha = isChosen ? 0.25 : 0.075;
    pen.fill(balls[at]);
    pen.globalAlpha = isChosen ? 1 : 0.7;
    pen.lineWidth = (isChosen ? 2 : 1) / view.k;
    pen.stroke(balls[at]);
  });
  pen.restore();
}

/** Each name goes right or left of its center, or is left out if both are taken. */
function paintNames(pen, ink, centers, locate, width) {
  const taken = centers.map(locate).map(([x, y]) => [x - 8, x + 8, y]);
  pen.font = "600 11.5px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  pen.lineWidth = 3;
  pen.strokeStyle = ink("card");
  pen.fillStyle = ink("ink");
  for (const center of centers) {
    const [x, y] = locate(center);
    const { name } = center;
    const text = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
    const span = pen.measureText(text).width;
    const isFree = (left) =>
      left > 0 &&
      left + span < width &&
      taken.every(([from, to, at]) => left > to || left + span < from || Math.abs(at - y) > 12);
    const left = [x + 9, x - 9 - span].find(isFree);
    if (left === undefined) continue;
    taken.push([left - 12, left + span + 12, y]);
    pen.strokeText(text, left, y);
    pen.fillText(text, left, y);
  }
}

/** A wedge that widens from where a center was to where it is. */
function paintTrail(pen, [oldX, oldY], [x, y], radius) {
  const heading = Math.atan2(y - oldY, x - oldX);
  pen.beginPath();
  pen.moveTo(oldX, oldY);
  pen.arc(x, y, radius, heading - Math.PI / 2, heading + Math.PI / 2);
  pen.fill();
}

/** Centers lag by `wayLeft` of their trails. Circles never do, as they are the certificate. */
export function paint(canvas, picture, view, chosen, wayLeft) {
  const { scene, spots, origins, width } = picture;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const ink = (name) => style.getPropertyValue(`--${name}`);
  const locate = (mark) => {
    const [spot, origin] = [spots.get(mark), origins.get(mark)];
    return view.apply(origin ? spot.map((at, axis) => at + wayLeft * (origin[axis] - at)) : spot);
  };
  const size = Math.min(1, Math.max(0.55, (width * view.k) / 1000));
  const disc = (mark, radius) => {
    pen.beginPath();
    pen.arc(...locate(mark), radius * size, 0, 2 * Math.PI);
    pen.fill();
  };
  pen.scale(devicePixelRatio, devicePixelRatio);
  paintOutlines(pen, ink, picture, view, chosen);

  pen.fillStyle = ink("cell");
  pen.globalAlpha = 0.5;
  const base = Math.min(2.5, 9 / scene.cells.length ** 0.28) + Math.log10(view.k);
  for (const cell of scene.cells) {
    disc(cell, base + Math.min(1.2, 0.22 * Math.log10(cell.weight || 1)));
  }
  for (const [center, origin] of origins) {
    pen.fillStyle = center.colour;
    paintTrail(pen, view.apply(origin), locate(center), 4 * size);
  }
  pen.globalAlpha = 1;

  pen.strokeStyle = ink("bad");
  pen.lineWidth = 1.5 * size;
  pen.beginPath();
  const arm = 3 * size;
  for (const [x, y] of scene.outliers.map(locate)) {
    for (const slope of [1, -1]) {
      pen.moveTo(x - arm, y - slope * arm);
      pen.lineTo(x + arm, y + slope * arm);
    }
  }
  pen.stroke();

  pen.strokeStyle = ink("card");
  for (const center of scene.centers) {
    pen.fillStyle = center.colour;
    disc(center, center === chosen ? 8 : 5.5);
    pen.stroke();
  }
  if (scene.centers.length <= MOST_NAMES && width * view.k > 600) {
    paintNames(pen, ink, scene.centers, locate, width);
  }
}
