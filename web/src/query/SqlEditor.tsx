import "./editor.css";

import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { Annotation, Compartment, type Extension, Prec } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { type ReactNode, type Ref, useEffect, useEffectEvent, useImperativeHandle, useRef } from "react";

import type { Table } from "../api/types";
import { highlighter } from "../sql/dialect";
import { type Span, statementAt } from "../sql/text";
import { sqlSupport } from "./completion";
import { typeOverSelection } from "./typeOverSelection";

export interface EditorHandle {
  insert: (text: string) => void;
  /** Hands over the selection, or else the statement at the cursor. */
  withStatement: (use: Props["onRun"]) => void;
}

/** An error in `script`. It is shown only while the editor holds that text. */
export interface Mistake extends Span {
  script: string;
  message: string;
}

interface Props {
  ref: Ref<EditorHandle>;
  value: string;
  tables: Table[] | undefined;
  mistake: Mistake | undefined;
  onChange: (value: string) => void;
  onRun: (script: string, span: Span) => void;
}

const language = new Compartment();
const fromProps = Annotation.define<true>();

function editing(): Extension {
  const nonce = document.querySelector<HTMLMetaElement>("meta[property=csp-nonce]")?.nonce ?? "";
  return [
    EditorView.cspNonce.of(nonce),
    EditorView.contentAttributes.of({ "aria-label": "SQL", tabindex: "0" }),
    EditorView.lineWrapping,
    typeOverSelection,
    lineNumbers(),
    history(),
    bracketMatching(),
    closeBrackets(),
    autocompletion({ icons: false }),
    syntaxHighlighting(highlighter),
    placeholder("select …"),
    // Tab only accepts a completion. Otherwise it leaves the editor, as it leaves any control.
    keymap.of([{ key: "Tab", run: acceptCompletion }, ...closeBracketsKeymap, ...defaultKeymap, ...historyKeymap]),
  ];
}

function runCurrent({ state }: EditorView, onRun: Props["onRun"]): void {
  const [script, { from, to, empty }] = [state.doc.toString(), state.selection.main];
  const span = empty ? statementAt(script, from) : { from, to };
  if (span) onRun(script, span);
}

export function SqlEditor({ ref, value, tables, mistake, onChange, onRun }: Props): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const editor = useRef<EditorView>(null);
  const changed = useEffectEvent(onChange);
  const run = useEffectEvent((view: EditorView) => runCurrent(view, onRun));

  useEffect(() => {
    const runKey = (view: EditorView): boolean => {
      closeCompletion(view);
      run(view);
      return true;
    };
    const view = new EditorView({
      parent: host.current ?? undefined,
      extensions: [
        Prec.highest(keymap.of([{ key: "Mod-Enter", run: runKey }])),
        editing(),
        language.of([]),
        EditorView.updateListener.of(({ transactions, state }) => {
          if (transactions.some((step) => step.docChanged && !step.annotation(fromProps)))
            changed(state.doc.toString());
        }),
      ],
    });
    editor.current = view;
    return () => view.destroy();
  }, []);

  useEffect(() => {
    const view = editor.current;
    if (!view || view.state.doc.toString() === value) return;
    view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: value }, annotations: fromProps.of(true) });
  }, [value]);

  useEffect(() => {
    editor.current?.dispatch({ effects: language.reconfigure(sqlSupport(tables ?? [])) });
  }, [tables]);

  const shown = mistake?.script === value ? mistake : undefined;
  useEffect(() => {
    const view = editor.current;
    view?.dispatch(setDiagnostics(view.state, shown ? [{ ...shown, severity: "error" }] : []));
  }, [shown]);

  useImperativeHandle(ref, () => ({
    insert(text) {
      const view = editor.current;
      view?.dispatch(view.state.replaceSelection(text));
      view?.focus();
    },
    withStatement(use) {
      if (editor.current) runCurrent(editor.current, use);
    },
  }));

  return <div ref={host} className="sql-editor" />;
}
