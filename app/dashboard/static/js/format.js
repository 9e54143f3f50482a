// Numbers, periods and names in words. A figure that does not exist is a dash.

const LOCALE = "en-US";
const orDash =
  (format) =>
  (value, ...rest) =>
    value == null ? "–" : format(value, ...rest);
const local = (value, options) => value.toLocaleString(LOCALE, options).replace("-", "−");

export const whole = orDash((value) => local(value, { maximumFractionDigits: 0 }));

export const fixed = orDash((value, digits = 2) =>
  local(value, {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: "negative",
  }),
);

/** To `digits` significant ones, but never rounding whole units away. */
export const figure = orDash((value, digits = 4) => {
  if (value !== 0 && Math.abs(value) < 1e-5) return value.toExponential(1).replaceAll("-", "−");
  if (Math.abs(value) >= 10 ** digits) return whole(value);
  return local(value, { maximumSignificantDigits: digits });
});

export const percent = orDash((value, digits = 3) => {
  if (value > 0 && value < 1e-6) return "<0.0001%";
  if (value > 0.999 && value < 1) return ">99.9%";
  // Enough digits that what is not certain never reads as 100%.
  const n = value > 0.99 ? 3 : digits;
  return value
    ? `${local(100 * value, { minimumSignificantDigits: n, maximumSignificantDigits: n })}%`
    : "0%";
});

/** A share that someone chose, such as a level: 99.9%, without trailing zeros. */
export const exactly = (share) => `${figure(100 * share, 8)}%`;

/** The format of a portfolio's amounts: $12.3M. Without a currency they may be in thousands or
 * millions already, so they keep their digits. */
export const moneyIn = (currency) =>
  orDash((value, leastDigits = 3) =>
    currency
      ? local(value, {
          style: "currency",
          currency,
          notation: "compact",
          minimumSignificantDigits: value ? leastDigits : 1,
          maximumSignificantDigits: 3,
        })
      : figure(value, 3),
  );

/** A change, with its sign. One that rounds to nothing has none. */
export function signed(change, format) {
  const size = format(Math.abs(change));
  return /[1-9]/.test(size) ? `${change > 0 ? "+" : "−"}${size}` : size;
}

/** A rate's change, to the digits that suit changes as large as `largest`. */
export const basisPoints = (largest) => (change) =>
  `${fixed(1e4 * change, digitsFor(1e4 * largest))} bp`;

/** The decimals that give a figure of this size three significant digits, up to four. */
export const digitsFor = (size) => Math.min(Math.max(2 - Math.floor(Math.log10(size)), 0), 4);

export const times = orDash(
  (ratio) => `× ${ratio < 0.1 ? figure(ratio, 2) : fixed(ratio, ratio < 10 ? 2 : 1)}`,
);

/** "a, b and c" */
export const listing = (names) => new Intl.ListFormat("en-GB").format(names);

/** A macro series by the name that its owner gave it. */
export const seriesName = (name) => name.replaceAll("_", " ");

const FILE_ENDING = /(\.(csv|tsv|txt|xlsx?|xlsm|xlsb|ods|json|jsonl|parquet|zip|gz))+$/i;

/** A name to show. That of a file loses its ending, its underscores and a table's number. */
export function label(name) {
  if (!name || !FILE_ENDING.test(name)) return name;
  const bare = name
    .replace(FILE_ENDING, "")
    .replace(/_|(?<!\d)-|-(?![\dQ])/g, " ")
    .replace(/\btable +\d+[a-z]?\b/i, "")
    .replace(/ +/g, " ")
    .trim();
  return bare ? bare[0].toUpperCase() + bare.slice(1) : name;
}

/** What is stored, by its name or else its id. */
export const nameOf = (stored) => label(stored.name) ?? stored.id;

export const moment = orDash((time) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" }),
);

export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;

/** "loss-simulation" as "Loss simulation". */
export const words = (name) => name[0].toUpperCase() + name.slice(1).replace(/[_-]/g, " ");

export const engineName = (engine) => words(engine).replace(" ", "-");

/** A cell's attributes as "B · energy". */
export function cellName(cell) {
  const parts = Object.entries(cell ?? {}).map(([k, v]) =>
    typeof v === "number" ? `${k} ${v}` : v,
  );
  return parts.join(" · ") || "All firms";
}

/** What a period's label says about its calendar. */
export function calendarOf(period) {
  if (period.includes("Q")) return { unit: "quarter", perYear: 4, hover: "%Y-Q%q" };
  if (period.includes("-")) return { unit: "month", perYear: 12, hover: "%b %Y" };
  return { unit: "year", perYear: 1, hover: "%Y" };
}

/** A number of periods, in years where it makes whole ones: "3 years", "13 quarters". */
export const span = (periods, { unit, perYear }) =>
  periods % perYear ? count(periods, unit) : count(periods / perYear, "year");

/** The first day of a period. */
export function dateOf(period) {
  const [year, within = "01"] = period.split("-");
  const month = within[0] === "Q" ? String(3 * within[1] - 2).padStart(2, "0") : within;
  return `${year}-${month}-01`;
}

/** "March 2010", "2010-Q1" or "2010". */
export function periodName(period) {
  if (calendarOf(period).unit !== "month") return period;
  return new Date(dateOf(period)).toLocaleString(LOCALE, {
    month: "long",
    year: "numeric",
    timeZone: "UTC",
  });
}
