import { type ReactNode, useState } from "react";

const MEGABYTE = 1_000_000;

export function BudgetField({ bytes, onChange }: { bytes: number; onChange: (bytes: number) => void }): ReactNode {
  // What is being typed, which may not be a number yet.
  const [typed, setTyped] = useState<string>();
  return (
    <label className="field budget-field">
      Budget in MB
      <input
        type="number"
        min={0}
        step="any"
        value={typed ?? bytes / MEGABYTE}
        onChange={({ target }) => {
          setTyped(target.value);
          const chosen = Math.round(target.valueAsNumber * MEGABYTE);
          if (Number.isSafeInteger(chosen) && chosen >= 0) onChange(chosen);
        }}
        onBlur={() => setTyped(undefined)}
      />
    </label>
  );
}
