import { X } from "lucide-react";
import type { ReactNode } from "react";

interface Props {
  label: string;
  /** The words on the control that adds one. */
  adder: string;
  options: string[];
  chosen: string[];
  most?: number;
  textOf?: (name: string) => string;
  onChange: (chosen: string[]) => void;
}

/** Names in the order in which they were picked. */
export function NameList({
  label,
  adder,
  options,
  chosen,
  most = Infinity,
  textOf = String,
  onChange,
}: Props): ReactNode {
  const rest = options.filter((name) => !chosen.includes(name));
  return (
    <div className="field" role="group" aria-label={label}>
      {label}
      <div className="row board-names">
        {chosen.map((name) => (
          <span key={name}>
            <span className="ellipsis">{textOf(name)}</span>
            <button
              type="button"
              className="icon-button"
              aria-label={`Remove ${textOf(name)}`}
              onClick={() => onChange(chosen.filter((other) => other !== name))}
            >
              <X aria-hidden />
            </button>
          </span>
        ))}
        {chosen.length < most && rest.length > 0 && (
          <select aria-label={adder} value="" onChange={({ target }) => onChange([...chosen, target.value])}>
            <option value="">{adder}…</option>
            {rest.map((name) => (
              <option key={name} value={name}>
                {textOf(name)}
              </option>
            ))}
          </select>
        )}
      </div>
    </div>
  );
}
