import { SQLDialect } from "@codemirror/lang-sql";
import { tagHighlighter, tags } from "@lezer/highlight";

import { FUNCTIONS, KEYWORDS, TYPES } from "./words";

export const dialect = SQLDialect.define({
  keywords: KEYWORDS.join(" "),
  types: TYPES.join(" "),
  builtin: FUNCTIONS.join(" "),
  doubleDollarQuotedStrings: true,
  caseInsensitiveIdentifiers: true,
});

export const highlighter = tagHighlighter([
  { tag: [tags.keyword, tags.typeName], class: "sql-keyword" },
  { tag: tags.standard(tags.name), class: "sql-function" },
  { tag: tags.string, class: "sql-string" },
  { tag: tags.special(tags.string), class: "sql-name" },
  { tag: [tags.number, tags.bool, tags.null], class: "sql-number" },
  { tag: tags.comment, class: "sql-comment" },
]);
