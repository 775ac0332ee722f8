import type { ReactNode } from "react";

import { cellText, isNumericType } from "../format/cells";
import { counted } from "../format/quantities";
import { Select } from "../ui/Select";
import type { Upload } from "./upload";

const TYPES = ["VARCHAR", "BIGINT", "DOUBLE", "DECIMAL(18,2)", "BOOLEAN", "DATE", "TIMESTAMP"];

interface Props {
  found: Upload;
  /** The types that the user has set. */
  types: Map<string, string>;
  onChange: (types: Map<string, string>) => void;
}

/** The first rows as they would be stored, under each column's type. */
export function FilePreview({ found: { columns, preview, rows_added }, types, onChange }: Props): ReactNode {
  const rows = preview ?? [];
  return (
    <>
      <div className="file-preview" tabIndex={0} role="group" aria-label="Preview, scrollable">
        <table aria-label="Preview">
          <thead>
            <tr>
              {columns.map(({ name, type }) => (
                <th key={name} scope="col" className={isNumericType(type) ? "numeric" : undefined}>
                  <Select
                    label={name}
                    options={[...new Set([type, ...TYPES])]}
                    value={types.get(name) ?? type}
                    onChange={(chosen) => onChange(new Map(types).set(name, chosen))}
                  />
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.map((row, index) => (
              <tr key={index}>
                {columns.map(({ name, type }, position) => {
                  const cell = row[position] ?? null;
                  return (
                    <td key={name} className={isNumericType(type) ? "numeric" : undefined} title={cellText(cell)}>
                      {cell === null ? <em className="muted">NULL</em> : cellText(cell)}
                    </td>
                  );
                })}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {rows.length < rows_added && (
        <p className="muted small">
          These are the first {rows.length} of {counted(rows_added, "row")}. The types fit them all.
        </p>
      )}
    </>
  );
}
