//! Parses the statements about definitions, other than CREATE TABLE. The parser's generic dialect lacks many of their forms.

use base::error::Result;
use datafusion::sql::sqlparser::ast::{self, VisitMut};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::create_table::key_of;
use super::printed::printed;
use super::{
    Alteration, ColumnDefinition, Commented, CreateSqlView, NOT_ENFORCED, RelationKind, Spellings, Write, written_name,
};
use crate::bind::refuse_if;
use crate::parse::{Word, syntax_error};
use crate::repair;
use crate::tables::WrittenName;

const NO_INDEXES: &str = "indexes are not kept, as Tessera cuts its tables and builds views by itself";
const NO_ROLES: &str = "there are no roles or owners, as a token decides what a client may do";
const NO_UPKEEP: &str = "statistics are taken, and files are compacted, without being asked for";

/// The first words of each statement that changes nothing, its tag, and why.
const NEEDLESS: [(&str, &str, &str); 9] = [
    ("drop index", "DROP INDEX", NO_INDEXES),
    ("alter index", "ALTER INDEX", NO_INDEXES),
    ("reindex", "REINDEX", NO_INDEXES),
    ("grant", "GRANT", NO_ROLES),
    ("revoke", "REVOKE", NO_ROLES),
    ("alter default privileges", "ALTER DEFAULT PRIVILEGES", NO_ROLES),
    ("analyze", "ANALYZE", NO_UPKEEP),
    ("vacuum", "VACUUM", NO_UPKEEP),
    ("lock", "LOCK TABLE", "no lock is taken, as a transaction that conflicts with another fails instead"),
];

struct Reader<'p, 'a> {
    parser: &'p mut Parser<'a>,
    spellings: Spellings<'p>,
}

impl Write {
    /// `None` leaves the parser where it was.
    pub(crate) fn parse_definition(parser: &mut Parser, words: &[Word]) -> Result<Option<Self>> {
        Reader { parser, spellings: Spellings(words) }.statement()
    }
}

impl<'a> Reader<'_, 'a> {
    fn comes(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(place, wanted)| {
            let token = &self.parser.peek_nth_token_ref(place).token;
            matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value == wanted)
        })
    }

    /// Takes these words if they come next.
    fn takes(&mut self, phrase: &str) -> bool {
        let comes = self.comes(phrase);
        phrase.split(' ').filter(|_| comes).for_each(|_| self.parser.advance_token());
        comes
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        self.parser.expected(what, self.parser.peek_token()).map_err(syntax_error)
    }

    fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.takes(phrase) { Ok(()) } else { self.expected(&phrase.to_uppercase()) }
    }

    fn parse<T>(&mut self, part: impl FnOnce(&mut Parser<'a>) -> Result<T, ParserError>) -> Result<T> {
        part(self.parser).map_err(syntax_error)
    }

    fn tree<T: VisitMut>(&mut self, part: impl FnOnce(&mut Parser<'a>) -> Result<T, ParserError>) -> Result<T> {
        let mut tree = self.parse(part)?;
        repair::before_binding(&mut tree).map(|()| tree)
    }

    fn name(&mut self) -> Result<String> {
        self.parse(Parser::parse_identifier).map(|name| self.spellings.of(&name))
    }

    fn dotted_name(&mut self) -> Result<Vec<String>> {
        self.parse(|parser| parser.parse_object_name(false)).map(|name| self.spellings.parts(&name))
    }

    fn table(&mut self) -> Result<WrittenName> {
        written_name(self.dotted_name()?)
    }

    /// It may follow a database's name.
    fn schema(&mut self) -> Result<String> {
        Ok(self.table()?.name)
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.parser.consume_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn cascades(&mut self) -> bool {
        !self.takes("restrict") && self.takes("cascade")
    }

    fn needless(&mut self, tag: &'static str, notice: &'static str, table: Option<WrittenName>) -> Write {
        while !matches!(self.parser.peek_token_ref().token, Token::SemiColon | Token::EOF) {
            self.parser.advance_token();
        }
        Write::Needless { tag, notice, table }
    }

    /// Takes the verb too, if a kind follows it.
    fn kind_after(&mut self, verb: &str) -> Option<RelationKind> {
        let kinds = [RelationKind::Table, RelationKind::View, RelationKind::MaterializedView];
        kinds.into_iter().find(|kind| self.takes(&format!("{verb} {}", kind.name())))
    }

    fn statement(&mut self) -> Result<Option<Write>> {
        if ["select", "with", "insert"].iter().any(|verb| self.comes(verb)) {
            return Ok(None);
        }
        let write = if let Some((_, tag, notice)) = NEEDLESS.into_iter().find(|(words, ..)| self.takes(words)) {
            self.needless(tag, notice, None)
        } else if self.takes("create index") || self.takes("create unique index") {
            self.create_index()?
        } else if self.takes("create schema") {
            let (if_not_exists, _) = (self.takes("if not exists"), self.takes("authorization"));
            let name = self.schema()?;
            self.takes("authorization").then(|| self.name()).transpose()?;
            Write::CreateSchema { name, if_not_exists }
        } else if self.takes("drop schema") {
            let if_exists = self.takes("if exists");
            Write::DropSchemas { names: self.list(Self::schema)?, if_exists, cascades: self.cascades() }
        } else if self.takes("alter schema") {
            let name = self.schema()?;
            if self.takes("owner to") {
                return Ok(Some(self.needless("ALTER SCHEMA", NO_ROLES, None)));
            }
            self.expect("rename to")?;
            Write::RenameSchema { name, to: self.name()? }
        } else if let Some(kind) = self.kind_after("drop") {
            let if_exists = self.takes("if exists");
            Write::Drop { kind, names: self.list(Self::table)?, if_exists, cascades: self.cascades() }
        } else if let Some(kind) = self.kind_after("alter") {
            let (if_exists, _) = (self.takes("if exists"), self.takes("only"));
            Write::Alter { kind, if_exists, name: self.table()?, actions: self.list(Self::alteration)? }
        } else if self.takes("refresh materialized view") {
            self.takes("concurrently");
            let name = self.table()?;
            self.takes("with data");
            Write::Refresh(name)
        } else if self.comes("comment on") {
            self.comment()?
        } else {
            return Ok(self.create_view()?.map(Write::CreateSqlView));
        };
        Ok(Some(write))
    }

    fn create_index(&mut self) -> Result<Write> {
        let _ = (self.takes("concurrently"), self.takes("if not exists"));
        if !self.takes("on") {
            self.name()?;
            self.expect("on")?;
        }
        self.takes("only");
        let table = self.table()?;
        Ok(self.needless("CREATE INDEX", NO_INDEXES, Some(table)))
    }

    fn create_view(&mut self) -> Result<Option<CreateSqlView>> {
        let forms = itertools::iproduct!(["", " or replace"], ["", " temp", " temporary", " materialized"]);
        let mut forms = forms.into_iter();
        let Some((replace, kind)) = forms.find(|(replace, kind)| self.takes(&format!("create{replace}{kind} view")))
        else {
            return Ok(None);
        };
        let if_not_exists = self.takes("if not exists");
        let name = self.table()?;
        let mut columns = Vec::new();
        if self.parser.consume_token(&Token::LParen) {
            columns = self.list(Self::name)?;
            self.parse(|parser| parser.expect_token(&Token::RParen))?;
        }
        self.expect("as")?;
        let query = self.tree(Parser::parse_query)?;
        let is_materialized = kind == " materialized";
        // It is never stale, so it is never empty either.
        let _ = is_materialized && (self.takes("with data") || self.takes("with no data"));
        let (is_temporary, or_replace) = (kind.starts_with(" temp"), !replace.is_empty());
        Ok(Some(CreateSqlView { name, columns, query, is_materialized, is_temporary, or_replace, if_not_exists }))
    }

    fn comment(&mut self) -> Result<Write> {
        let on = if let Some(kind) = self.kind_after("comment on") {
            Commented::Relation(kind, self.table()?)
        } else if self.takes("comment on column") {
            let mut parts = self.dotted_name()?;
            let column = parts.pop().unwrap_or_default();
            Commented::Column(written_name(parts)?, column)
        } else if self.takes("comment on schema") {
            Commented::Schema(self.schema()?)
        } else {
            return Ok(self.needless("COMMENT", "only schemas, tables, SQL views and columns keep a comment", None));
        };
        self.expect("is")?;
        let text = match self.parser.peek_token().token {
            _ if self.comes("null") => None,
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => Some(text),
            Token::DollarQuotedString(text) => Some(text.value),
            _ => return self.expected("a text or NULL"),
        };
        self.parser.advance_token();
        Ok(Write::Comment { on, text: text.filter(|text| !text.is_empty()) })
    }

    fn alteration(&mut self) -> Result<Alteration> {
        Ok(if self.takes("rename to") {
            Alteration::Rename(self.name()?)
        } else if self.takes("set schema") {
            Alteration::SetSchema(self.name()?)
        } else if self.takes("owner to") {
            self.name().map(|_| Alteration::Needless(NO_ROLES))?
        } else if self.takes("rename") {
            self.takes("column");
            let column = self.name()?;
            self.expect("to")?;
            Alteration::RenameColumn { column, to: self.name()? }
        } else if self.takes("add") {
            self.addition()?
        } else if self.takes("drop constraint") {
            self.takes("if exists");
            let name = self.parse(Parser::parse_identifier)?.value;
            self.cascades();
            Alteration::DropKey(name)
        } else if self.takes("drop") {
            let (_, if_exists) = (self.takes("column"), self.takes("if exists"));
            Alteration::DropColumn { column: self.name()?, if_exists, cascades: self.cascades() }
        } else if self.takes("alter") {
            self.takes("column");
            let column = self.name()?;
            self.column_alteration(column)?
        } else {
            return self.expected("ADD, ALTER, DROP, RENAME or SET SCHEMA");
        })
    }

    fn addition(&mut self) -> Result<Alteration> {
        if ["constraint", "primary key", "unique", "foreign key", "check"].iter().any(|words| self.comes(words)) {
            let constraint = self.parse(Parser::parse_optional_table_constraint)?;
            self.takes("not valid");
            return Ok(constraint
                .as_ref()
                .and_then(key_of)
                .map_or(Alteration::Needless(NOT_ENFORCED), Alteration::AddKey));
        }
        let (_, if_not_exists) = (self.takes("column"), self.takes("if not exists"));
        let column: ast::ColumnDef = self.tree(Parser::parse_column_def)?;
        Ok(Alteration::AddColumn { column: ColumnDefinition::of(column, self.spellings)?, if_not_exists })
    }

    fn column_alteration(&mut self, column: String) -> Result<Alteration> {
        Ok(if self.takes("type") || self.takes("set data type") {
            let to = self.parse(Parser::parse_data_type)?;
            refuse_if(self.comes("collate"), "COLLATE in ALTER TABLE")?;
            let using = self.takes("using").then(|| self.tree(Parser::parse_expr)).transpose()?;
            Alteration::Retype { column, to, using }
        } else if self.takes("set default") {
            Alteration::SetDefault { column, value: Some(printed(&self.tree(Parser::parse_expr)?)) }
        } else if self.takes("drop default") {
            Alteration::SetDefault { column, value: None }
        } else if self.takes("set not null") || self.takes("drop not null") {
            Alteration::Needless(NOT_ENFORCED)
        } else {
            return self.expected("TYPE, SET DEFAULT, DROP DEFAULT or NOT NULL");
        })
    }
}
