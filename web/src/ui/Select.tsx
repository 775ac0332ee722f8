import { type ReactNode, useId } from "react";

interface Props<T extends string> {
  label: string;
  /** Each is a value, or a value and its text. */
  options: readonly (T | readonly [T, string])[];
  value: T;
  onChange: (value: T) => void;
  labelAt?: "top" | "left" | "none";
}

export function Select<T extends string>({ label, options, value, onChange, labelAt = "top" }: Props<T>): ReactNode {
  const id = useId();
  const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
  return (
    <div className={labelAt === "top" ? "field" : "inline-field"}>
      <label htmlFor={id} className={labelAt === "none" ? "unseen" : undefined}>
        {label}
      </label>
      <select id={id} value={value} onChange={(event) => onChange(event.target.value as T)}>
        {pairs.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}
