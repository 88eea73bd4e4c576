// Numbers as the page writes them. Nothing is rounded to look like nothing, or like all.

const TWO_DECIMALS = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
const formats = new Map();

function format(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value);
}

export const count = (number) => format(number, {});

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A bound is rounded outwards, with "floor" or "ceil", so that it still holds. */
export function amount(value, roundingMode) {
  if (value !== 0 && (value < 1e-4 || value >= 1e15)) {
    return format(value, { notation: "scientific", maximumSignificantDigits: 4, roundingMode }).toLowerCase();
  }
  const digits =
    value < 1 ? { maximumSignificantDigits: 3 } : { ...TWO_DECIMALS, trailingZeroDisplay: "stripIfInteger" };
  return format(value, { ...digits, roundingMode });
}

export const times = (ratio, roundingMode) => `${format(ratio, { ...TWO_DECIMALS, roundingMode })}×`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1
    ? ">99.9%"
    : format(share, { style: "percent", maximumFractionDigits: 1 });
}
