import type { Completion, CompletionSource } from "@codemirror/autocomplete";
import { sql } from "@codemirror/lang-sql";
import { syntaxTree } from "@codemirror/language";
import type { Extension } from "@codemirror/state";

import type { Table } from "../api/types";
import { dialect } from "../sql/dialect";
import { typedName } from "../sql/quoting";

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
      const boost = script.includes(table.name.toLowerCase()) ? 2 : -2;
      return columnsOf(table).map((column) => ({ ...column, boost }));
    });
    return { from: word.from, options, validFor: /^[\p{L}\p{N}_]*$/u };
  };
}

/** SQL, with completion of keywords, functions, tables and columns. */
export function sqlSupport(tables: Table[]): Extension {
  const schema = Object.fromEntries(
    tables.map((table) => [
      // A bare dot would separate a schema from its table.
      table.name.replaceAll(".", "\\."),
      { self: { label: table.name, apply: typedName(table.name), type: "class" }, children: columnsOf(table) },
    ]),
  );
  return [sql({ dialect, schema }), dialect.language.data.of({ autocomplete: bareColumns(tables) })];
}
