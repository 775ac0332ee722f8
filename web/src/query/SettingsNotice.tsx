import type { ReactNode } from "react";

import { isSame, OWN_SETTINGS, type SqlSettings } from "../sql/settings";
import { Notice } from "../ui/Notice";

/** Says so while the editor keeps the settings of a query that came from elsewhere. */
export function SettingsNotice({ settings, onReset }: { settings: SqlSettings; onReset: () => void }): ReactNode {
  if (isSame(settings, OWN_SETTINGS)) return null;
  const reset = (
    <button className="button" onClick={onReset}>
      Use {OWN_SETTINGS.dialect} and UTC
    </button>
  );
  return (
    <Notice tone="info" action={reset}>
      The editor runs SQL as this query was asked: in the <strong>{settings.dialect}</strong> dialect and the time zone{" "}
      <strong>{settings.time_zone ?? "UTC"}</strong>.
    </Notice>
  );
}
