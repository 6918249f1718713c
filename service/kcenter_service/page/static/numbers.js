// Numbers as text. A bound is rounded outward, so that it is still true as it is shown.

const UNITS = { haversine: " km", angular: " rad" };

export const unitOf = (layout) => UNITS[layout.metric] ?? "";

export const whole = (value) => value.toLocaleString("en-US");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export function figure(value, digits = 7) {
  const size = Math.abs(value);
  const notation = size >= 1e9 || (size > 0 && size < 1e-4) ? "scientific" : "standard";
  return value.toLocaleString("en-US", { notation, maximumSignificantDigits: digits });
}

/** A weight, which may be a fraction. */
export const amount = (value) => (Number.isInteger(value) ? whole(value) : figure(value));

function roundedToward(direction, value, digits) {
  const nearest = Number(value.toPrecision(digits));
  const step = 10 ** (Number(value.toExponential().split("e")[1]) + 1 - digits);
  const crossed = Math.sign(nearest - value) === -direction;
  return figure(crossed ? nearest + direction * step : nearest, digits);
}

export const roundedUp = (value, digits = 4) => roundedToward(1, value, digits);

export const roundedDown = (value, digits = 4) => roundedToward(-1, value, digits);
