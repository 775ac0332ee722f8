import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";

import { runSql } from "../api/queries";
import { useSettled } from "../browser/useSettled";
import { isCalendarType, isNumericType } from "../format/cells";
import { OWN_SETTINGS } from "../sql/settings";
import { Dialog } from "../ui/Dialog";
import { Loaded } from "../ui/Loaded";
import { Switch } from "../ui/Switch";
import { memberOf } from "./crosstab";
import { memberLabel } from "./labels";
import type { Filter, Member } from "./pivot";
import { membersSql } from "./pivotSql";
import type { Field } from "./star";

const KINDS = ["Values", "Range"] as const;
const MOST_LISTED = 200;

interface Props {
  field: Field;
  filter: Filter;
  onApply: (filter: Filter) => void;
  onClose: () => void;
}

export function FilterDialog({ field, filter, onApply, onClose }: Props): ReactNode {
  const [kind, setKind] = useState<(typeof KINDS)[number]>(filter.members ? "Values" : "Range");
  const [members, setMembers] = useState(filter.members ?? []);
  const [range, setRange] = useState({ from: filter.from ?? "", to: filter.to ?? "" });
  const isComplete = kind === "Values" ? members.length > 0 : range.from !== "" || range.to !== "";
  const inputType = field.type === "DATE" ? "date" : isCalendarType(field.type) ? "datetime-local" : "number";
  const bound = (label: string, end: keyof typeof range): ReactNode => (
    <label className="field grow">
      {label}
      <input
        type={inputType}
        step={field.type.includes("INT") ? 1 : "any"}
        value={range[end]}
        // A browser leaves out seconds that are zero, and the server needs them.
        onChange={({ target }) => setRange({ ...range, [end]: target.value.replace(/T\d\d:\d\d$/, "$&:00") })}
      />
    </label>
  );
  return (
    <Dialog title={`Filter ${field.label}`} onClose={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          onApply(kind === "Values" ? { field: field.id, members } : { field: field.id, ...range });
        }}
      >
        {(isNumericType(field.type) || isCalendarType(field.type)) && (
          <div className="row">
            <Switch label="Kind of filter" options={KINDS} value={kind} onChange={setKind} />
          </div>
        )}
        {kind === "Values" ? (
          <MemberList field={field} chosen={members} onChange={setMembers} />
        ) : (
          <div className="row">
            {bound("At least", "from")}
            {bound("At most", "to")}
          </div>
        )}
        <div className="row end">
          {kind === "Values" && <span className="muted grow">{members.length} chosen</span>}
          <button className="button primary" disabled={!isComplete}>
            Apply
          </button>
        </div>
      </form>
    </Dialog>
  );
}

interface ListProps {
  field: Field;
  chosen: Member[];
  onChange: (chosen: Member[]) => void;
}

function MemberList({ field, chosen, onChange }: ListProps): ReactNode {
  const [search, setSearch] = useState("");
  const sql = membersSql(field, useSettled(search, 200), MOST_LISTED + 1);
  const listed = useQuery({
    queryKey: ["members", sql],
    // Without views, so that looking at a list does not count as workload.
    queryFn: async ({ signal }) =>
      (await runSql(sql, OWN_SETTINGS, { useViews: false, signal })).rows.flat().map(memberOf),
    placeholderData: keepPreviousData,
  });
  return (
    <>
      <input
        type="search"
        aria-label="Find a value"
        placeholder="Find a value"
        value={search}
        onChange={(event) => setSearch(event.target.value)}
      />
      <div className="choices">
        <Loaded query={listed}>
          {(found) => (
            <>
              {[...new Set([...found.slice(0, MOST_LISTED), ...chosen])].map((member) => (
                <label key={JSON.stringify(member)} className="choice">
                  <input
                    type="checkbox"
                    checked={chosen.includes(member)}
                    onChange={({ target }) =>
                      onChange(target.checked ? [...chosen, member] : chosen.filter((other) => other !== member))
                    }
                  />
                  <span className="ellipsis">{memberLabel(member, field)}</span>
                </label>
              ))}
              {found.length === 0 && <p className="muted">No value matches.</p>}
              {found.length > MOST_LISTED && (
                <p className="muted">These are the first {MOST_LISTED}. Search for others.</p>
              )}
            </>
          )}
        </Loaded>
      </div>
    </>
  );
}
