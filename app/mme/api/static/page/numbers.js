// Numbers as the page writes them. Nothing is rounded to look like nothing, or like all.

const TWO_DECIMALS = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
const formats = new Map();

function format(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value);
}

const SHORT = { notation: "compact", maximumSignificantDigits: 4 };

export const count = (number) => format(number, number < 1e6 ? {} : SHORT);

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Large amounts are shortened, as in 19,670 or 19.67M. Round a bound outwards, with "floor" or "ceil". */
export function amount(value, roundingMode) {
  if (value !== 0 && (value < 1e-4 || value >= 1e15)) {
    return format(value, { notation: "scientific", maximumSignificantDigits: 4, roundingMode }).toLowerCase();
  }
  if (value >= 1e6) return format(value, { ...SHORT, roundingMode });
  if (value >= 1e4) return format(value, { maximumFractionDigits: 0, roundingMode });
  const digits =
    value < 1 ? { maximumSignificantDigits: 3 } : { ...TWO_DECIMALS, trailingZeroDisplay: "stripIfInteger" };
  return format(value, { ...digits, roundingMode });
}

export const inFull = (value) => format(value, { maximumSignificantDigits: 15 });

/** A content's size or a disk's. It is in bytes on a network whose stations measure sizes. */
export function size(value, { measured }) {
  if (!measured) return amount(value);
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), 5);
  const unit = ["B", "kB", "MB", "GB", "TB", "PB"][power];
  return `${format(value / 1000 ** power, { maximumSignificantDigits: 3 })}\u00a0${unit}`;
}

export const times = (ratio, roundingMode) => `${format(ratio, { ...TWO_DECIMALS, roundingMode })}×`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1
    ? ">99.9%"
    : format(share, { style: "percent", maximumFractionDigits: 1 });
}
