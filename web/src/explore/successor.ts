import { DAY, timeOf } from "../charts/timeline";
import { isCalendarType, isFloatType } from "../format/cells";

function nextFloat(value: number, type: string): number {
  const view = new DataView(new ArrayBuffer(8));
  // Adding zero turns -0 into 0. A negative float grows as its bits shrink.
  if (type === "REAL") {
    view.setFloat32(0, value + 0);
    view.setInt32(0, view.getInt32(0) + (value < 0 ? -1 : 1));
    return view.getFloat32(0);
  }
  view.setFloat64(0, value + 0);
  view.setBigInt64(0, view.getBigInt64(0) + (value < 0 ? -1n : 1n));
  return view.getFloat64(0);
}

function nextDecimal(text: string, scale: number): string | undefined {
  const [, sign = "", whole, fraction = "", exponent = "0"] =
    /^(-?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,2}))?$/i.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const shift = scale + Number(exponent) - fraction.length;
  const [written, power] = [BigInt(`0${whole}${fraction}`), 10n ** BigInt(Math.abs(shift))];
  // Rounded to the scale, as the pivot's cast does.
  const size = shift >= 0 ? written * power : (written + power / 2n) / power;
  const units = (sign ? -size : size) + 1n;
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, "0");
  return `${units < 0n ? "-" : ""}${scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits}`;
}

function nextTime(text: string, type: string): string | undefined {
  const time = timeOf(text);
  if (time === null) return undefined;
  if (type === "DATE") return new Date(time + DAY).toISOString().split("T")[0];
  // The filter's input stops at milliseconds, and timestamps are compared in microseconds.
  return new Date(time).toISOString().replace("Z", "001");
}

/** The least value of a type that is above `text`. What cannot be read stays as it is, for the server to refuse. */
export function successor(text: string, type: string): string {
  if (isCalendarType(type)) return nextTime(text, type) ?? text;
  if (isFloatType(type)) return Number.isFinite(Number(text)) ? String(nextFloat(Number(text), type)) : text;
  return nextDecimal(text, Number(/^DECIMAL\(\d+,(\d+)\)$/.exec(type)?.[1] ?? 0)) ?? text;
}
