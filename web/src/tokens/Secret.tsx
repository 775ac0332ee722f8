import "./tokens.css";

import { Check, Copy } from "lucide-react";
import { type ReactNode, useRef, useState } from "react";

import { Notice } from "../ui/Notice";

/** A new token or link, which the server cannot show again. */
export function Secret({ label, text }: { label: string; text: string }): ReactNode {
  const input = useRef<HTMLInputElement>(null);
  const [outcome, setOutcome] = useState<"copied" | "selected">();
  const copy = async (): Promise<void> => {
    input.current?.select();
    try {
      await navigator.clipboard.writeText(text);
      setOutcome("copied");
    } catch {
      // A page that came by plain HTTP from another machine has no clipboard.
      setOutcome("selected");
    }
  };
  return (
    <Notice tone="good">
      <p>Copy it now. It is shown only this once.</p>
      <div className="row token-secret">
        <input ref={input} className="grow" aria-label={label} readOnly value={text} />
        <button className="button" autoFocus onClick={() => void copy()}>
          {outcome === "copied" ? <Check aria-hidden /> : <Copy aria-hidden />}
          {outcome === "copied" ? "Copied" : "Copy"}
        </button>
      </div>
      {outcome === "selected" && <p>The browser would not copy it. It is selected, so that you can.</p>}
    </Notice>
  );
}
