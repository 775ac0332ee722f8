import type { Completion, CompletionSource } from "@codemirror/autocomplete";
import { sql, type SQLNamespace } from "@codemirror/lang-sql";
import { syntaxTree } from "@codemirror/language";
import type { Extension } from "@codemirror/state";

import type { Table } from "../api/types";
import { dialect } from "../sql/dialect";
import { typedName } from "../sql/quoting";
import { bareName } from "../sql/tableNames";

function columnsOf({ columns }: Table): Completion[] {
  return columns.map(({ name, type }) => ({ label: name, apply: typedName(name), detail: type, type: "property" }));
}

/** CodeMirror offers columns only after `table.`. This offers them bare, those of the tables in the text first. */
function bareColumns(tables: Table[]): CompletionSource {
  return (context) => {
    const word = context.matchBefore(/[\p{L}\p{N}_.]*/u);
    const inText = /String|Comment|Quoted/.test(syntaxTree(context.state).resolveInner(context.pos, -1).name);
    if (!word || inText || /^\d|\./.test(word.text) || (word.text === "" && !context.explicit)) return null;
    const script = context.state.doc.toString().toLowerCase();
    const options = tables.flatMap((table) => {
      const boost = script.includes(bareName(table).toLowerCase()) ? 2 : -2;
      return columnsOf(table).map((column) => ({ ...column, boost }));
    });
    return { from: word.from, options, validFor: /^[\p{L}\p{N}_]*$/u };
  };
}

/** A bare dot would separate a schema from its table. */
function pathOf(...names: string[]): string {
  return names.map((name) => name.replaceAll(".", "\\.")).join(".");
}

/** SQL, with completion of keywords, functions, schemas, tables and columns. */
export function sqlSupport(tables: Table[]): Extension {
  const paths = new Map<string, SQLNamespace>();
  const namesakes: Completion[] = [];
  for (const table of tables.toSorted((a, b) => Number(b.schema === "public") - Number(a.schema === "public"))) {
    const [label, children] = [bareName(table), columnsOf(table)];
    const inFull = { label: table.name, apply: table.sql_name, type: "class" };
    // Columns are offered after the bare name too, which only one table can have.
    if (paths.has(pathOf(label))) namesakes.push(inFull);
    else paths.set(pathOf(label), { self: { ...inFull, label, displayLabel: table.name }, children });
    paths.set(pathOf(table.schema, label), { self: { label, apply: typedName(label), type: "class" }, children });
  }
  const schemas = [...new Set(tables.map(({ schema }) => schema))]
    .filter((label) => !paths.has(pathOf(label)))
    .map((label) => ({ label, apply: typedName(label), detail: "schema", type: "namespace" }));
  return [
    sql({ dialect, schema: Object.fromEntries(paths), tables: namesakes, schemas }),
    dialect.language.data.of({ autocomplete: bareColumns(tables) }),
  ];
}
