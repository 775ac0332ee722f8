//! The parser's generic dialect, mended where it reads ordinary SQL wrongly. Its tokens hold no white space.

use std::any::TypeId;

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr};
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::repair::call;
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct Grammar {
    /// Whether `^` is a power, and so binds more tightly than `*`.
    has_powers: bool,
}

impl Grammar {
    pub const TESSERA: Self = Self { has_powers: false };

    pub fn of(settings: &Settings) -> Self {
        Self { has_powers: settings.is_postgres() }
    }
}

/// `BETWEEN SYMMETRIC`, from after those words.
fn between_symmetric(parser: &mut Parser, tested: &Expr, negated: bool) -> Result<Expr, ParserError> {
    let Expr::Between { expr, low, high, .. } = parser.parse_between(tested.clone(), negated)? else {
        return parser.expected("a range", parser.peek_token());
    };
    let ascends = Expr::BinaryOp { left: low.clone(), op: BinaryOperator::LtEq, right: high.clone() };
    let end = |one: &Expr, other: &Expr| call("if", [ascends.clone(), one.clone(), other.clone()]).into();
    Ok(Expr::Between { expr, negated, low: end(&low, &high), high: end(&high, &low) })
}

/// The token after the parentheses that open at this place.
fn after_parentheses<'p>(parser: &'p Parser, place: usize) -> Option<&'p Token> {
    let mut tokens = (place..).map(|place| &parser.token_at(place).token).take_while(|token| **token != Token::EOF);
    let mut depth = 0;
    let closing = tokens.position(|token| {
        depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
        depth <= 0
    });
    tokens.next().filter(|_| closing > Some(0))
}

/// Whether `(…)` opens at this place, and then comes a word that only a query can go on with.
fn is_compound_query(parser: &Parser, place: usize) -> bool {
    use Keyword::*;
    is_one_of(after_parentheses(parser, place), &[UNION, INTERSECT, EXCEPT, ORDER, LIMIT, OFFSET, FETCH])
}

pub(crate) fn is_one_of(token: Option<&Token>, keywords: &[Keyword]) -> bool {
    matches!(token, Some(Token::Word(word)) if keywords.contains(&word.keyword))
}

macro_rules! as_generic {
    ($($feature:ident)*) => {
        $(fn $feature(&self) -> bool {
            GenericDialect.$feature()
        })*
    };
}

impl Dialect for Grammar {
    fn dialect(&self) -> TypeId {
        GenericDialect.dialect()
    }

    /// The generic one reads `'n' || i % 5` as `('n' || i) % 5`, and `p ->> 'a' = 'b'` as `p ->> ('a' = 'b')`.
    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        use Token::*;
        let token = &parser.peek_token_ref().token;
        if self.has_powers && *token == Caret {
            return Some(Ok(self.prec_value(Precedence::MulDivModOp) + 1));
        }
        matches!(token, StringConcat | Arrow | LongArrow | HashArrow | HashLongArrow | AtArrow | ArrowAt)
            .then(|| Ok(self.prec_value(Precedence::PlusMinus) - 1))
    }

    /// The generic one takes `((SELECT 1) UNION SELECT 2)` for a value in parentheses, and stops at the UNION.
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        let place = parser.index();
        let token = |offset: isize| place.checked_add_signed(offset).map(|place| &parser.token_at(place).token);
        if self.has_powers && token(0) == Some(&Token::AtSign) {
            parser.advance_token();
            return Some(
                parser.parse_subexpr(self.prec_value(Precedence::PlusMinus) - 1).map(|value| call("abs", [value])),
            );
        }
        if token(0) != Some(&Token::LParen) {
            return None;
        }
        // After ANY and ALL, the parser has taken the outer parenthesis already.
        let is_quantified =
            token(-1) == Some(&Token::LParen) && is_one_of(token(-2), &[Keyword::ANY, Keyword::SOME, Keyword::ALL]);
        if is_quantified && is_compound_query(parser, place) {
            return Some(parser.parse_query().map(Expr::Subquery));
        }
        is_compound_query(parser, place + 1).then(|| {
            parser.expect_token(&Token::LParen)?;
            let query = parser.parse_query()?;
            parser.expect_token(&Token::RParen)?;
            Ok(Expr::Subquery(query))
        })
    }

    /// The generic one takes `x IN ((SELECT 1), 2)` for a subquery, and stops at the comma.
    fn parse_infix(&self, parser: &mut Parser, tested: &Expr, precedence: u8) -> Option<Result<Expr, ParserError>> {
        if parser.consume_token(&Token::Sharp) {
            let right = parser.parse_subexpr(precedence).map(Box::new);
            return Some(right.map(|right| Expr::BinaryOp {
                left: tested.clone().into(),
                op: BinaryOperator::PGBitwiseXor,
                right,
            }));
        }
        let negated = parser.peek_keyword(Keyword::NOT);
        let place = parser.index() + usize::from(negated);
        let is_symmetric = is_one_of(Some(&parser.token_at(place).token), &[Keyword::BETWEEN])
            && matches!(&parser.token_at(place + 1).token, Token::Word(word) if word.to_string() == "symmetric");
        if is_symmetric {
            (parser.index()..place + 2).for_each(|_| parser.advance_token());
            return Some(between_symmetric(parser, tested, negated));
        }
        let is_list = is_one_of(Some(&parser.token_at(place).token), &[Keyword::IN])
            && parser.token_at(place + 1).token == Token::LParen
            && after_parentheses(parser, place + 2).is_some_and(|next| *next != Token::RParen)
            && !is_compound_query(parser, place + 2);
        is_list.then(|| {
            (parser.index()..place + 2).for_each(|_| parser.advance_token());
            let list = parser.parse_comma_separated(Parser::parse_expr)?;
            parser.expect_token(&Token::RParen)?;
            Ok(Expr::InList { expr: Box::new(tested.clone()), list, negated })
        })
    }

    fn is_delimited_identifier_start(&self, letter: char) -> bool {
        GenericDialect.is_delimited_identifier_start(letter)
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        GenericDialect.is_identifier_start(letter)
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        GenericDialect.is_identifier_part(letter)
    }

    fn supports_create_table_like_parenthesized(&self) -> bool {
        true
    }

    fn supports_insert_table_alias(&self) -> bool {
        true
    }

    as_generic! {
        allow_extract_custom allow_extract_single_quotes support_map_literal_syntax supports_array_join_syntax
        supports_array_typedef_with_brackets supports_asc_desc_in_column_definition supports_bitwise_shift_operators
        supports_comma_separated_set_assignments supports_comma_separated_trim supports_comment_on
        supports_comment_optimizer_hint supports_connect_by supports_constraint_keyword_without_name
        supports_create_index_with_clause supports_create_view_comment_syntax supports_cte_without_as
        supports_data_type_signed_suffix supports_detach supports_dictionary_syntax supports_empty_projections
        supports_explain_with_utility_options supports_extract_comma_syntax supports_filter_during_aggregation
        supports_from_first_select supports_group_by_expr supports_group_by_with_modifier supports_install
        supports_interpolate supports_interval_options supports_key_column_option
        supports_left_associative_joins_without_parens supports_limit_by supports_limit_comma supports_load_extension
        supports_match_against supports_match_recognize supports_multiline_comment_hints
        supports_named_fn_args_with_assignment_operator supports_nested_comments supports_optimize_table
        supports_parens_around_table_factor supports_parenthesized_set_variables supports_partition_by_after_order_by
        supports_pipe_operator supports_prewhere supports_projection_trailing_commas supports_quote_delimited_string
        supports_select_format supports_select_item_multi_column_alias supports_select_wildcard_except
        supports_select_wildcard_exclude supports_select_wildcard_ilike supports_select_wildcard_rename
        supports_select_wildcard_replace supports_set_names supports_settings supports_start_transaction_modifier
        supports_string_escape_constant supports_struct_literal supports_try_convert supports_unicode_string_literal
        supports_update_order_by supports_user_host_grantee supports_values_as_table_factor
        supports_window_clause_named_window_reference supports_window_function_null_treatment_arg supports_with_fill
        supports_xml_expressions
    }
}
