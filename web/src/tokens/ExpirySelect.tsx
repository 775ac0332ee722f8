import type { ReactNode } from "react";

import { Select } from "../ui/Select";

const LIFETIMES = [
  ["", "Never"],
  ["1d", "In a day"],
  ["7d", "In 7 days"],
  ["30d", "In 30 days"],
  ["365d", "In a year"],
] as const;

interface Props {
  /** A duration as the server reads it. Absent for never. */
  value: string | undefined;
  onChange: (value: string | undefined) => void;
}

export function ExpirySelect({ value = "", onChange }: Props): ReactNode {
  return <Select label="Expires" options={LIFETIMES} value={value} onChange={(next) => onChange(next || undefined)} />;
}
