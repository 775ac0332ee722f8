const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0, signDisplay: "negative" });
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const threeDigits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const fourDigits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });

export function count(value: number): string {
  return whole.format(value);
}

export function compact(value: number): string {
  return short.format(value);
}

/** An estimate, such as a mean: four digits, or all those before the point. */
export function figure(value: number): string {
  return (Math.abs(value) < 1000 ? fourDigits : whole).format(value);
}

/** Rounded as `scale` is to three digits, so that figures which are compared have the same places. */
export function figureLike(value: number, scale: number): string {
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(scale)), 0), 20);
  return value.toLocaleString("en-US", { maximumFractionDigits: places, signDisplay: "negative" });
}

export function counted(value: number, noun: string, plural = `${noun}s`): string {
  return `${count(value)} ${Math.round(value) === 1 ? noun : plural}`;
}

/** In powers of 1,000, as the command line writes sizes. */
export function size(bytes: number): string {
  const units = ["B", "KB", "MB", "GB", "TB"];
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${threeDigits.format(rounded / 1000 ** power)} ${units[power] ?? ""}`;
}

export function duration(milliseconds: number): string {
  if (milliseconds >= 1000) return `${threeDigits.format(milliseconds / 1000)} s`;
  return `${threeDigits.format(milliseconds)} ms`;
}

/** Never rounds a part up to 100% or down to 0%. */
export function percent(part: number, total: number): string {
  if (total <= 0) return "–";
  const value = (100 * part) / total;
  if (value > 99.9 && value < 100) return ">99.9%";
  if (value > 0 && value < 0.1) return "<0.1%";
  return `${Number(value.toFixed(1))}%`;
}

export function ratio(value: number): string {
  return `${threeDigits.format(value)}×`;
}

export function clockTime(time: string | number): string {
  return new Date(time).toLocaleTimeString(undefined, { hourCycle: "h23" });
}

export function moment(time: string | number): string {
  return `${new Date(time).toLocaleDateString(undefined, { month: "short", day: "numeric" })}, ${clockTime(time)}`;
}
