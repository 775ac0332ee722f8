//! Names a query's shape: what is left when the literals of its filters are taken out.
//!
//! So are those of the comparisons inside a group or a measure. Others stay, because they may change what a view must
//! hold. Aliases, the order of joins and conditions, and the length of an IN list do not matter.

use base::names::fold_case;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use router::Star;
use sql::{Sql, is_constant};
use views::Role;

use super::LoggedQuery;

pub(super) fn of(logged: &LoggedQuery) -> String {
    let stars: Option<Vec<String>> =
        logged.aggregations.iter().map(|aggregation| aggregation.star.as_deref().map(star_text)).collect();
    let text = stars.filter(|stars| !stars.is_empty()).map_or_else(|| token_text(&logged.sql), |stars| stars.join(";"));
    // FNV-1a, because the name is stored and so must not change from one build to the next.
    let hash = text
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    format!("{hash:016x}")
}

fn star_text(star: &Star) -> String {
    let list = |exprs: &mut dyn Iterator<Item = String>| exprs.map(as_hashed).sorted().dedup().join(",");
    let joins = list(&mut star.tree.joins.iter().map(|join| join.role.alias().to_owned()));
    let conditions = star.inner_conditions();
    let spell = |expr: &Expr| {
        let blanked = expr.clone().transform_down(|part| match conditions.contains(&&part) {
            true => Ok(Transformed::new(without_literals(&part), true, TreeNodeRecursion::Jump)),
            false => Ok(Transformed::no(part)),
        });
        blanked.map_or_else(|_| expr.to_string(), |blanked| blanked.data.to_string())
    };
    let [groups, aggregates] = [&star.groups, &star.aggregates].map(|exprs| list(&mut exprs.iter().map(spell)));
    let filters = list(&mut star.filters.iter().map(|filter| without_literals(filter).to_string()));
    format!("{}|{joins}|{groups}|{aggregates}|{filters}", star.tree.fact)
}

/// The stored names of shapes are hashes in which each keyword of a role is one byte, from 2 up.
fn as_hashed(text: String) -> String {
    Role::KEYWORDS
        .iter()
        .zip(2u8..)
        .fold(text, |text, (keyword, byte)| text.replace(keyword, &char::from(byte).to_string()))
}

fn without_literals(filter: &Expr) -> Expr {
    let blanked = filter.clone().transform_down(|mut part| {
        if is_constant(&part) || matches!(part, Expr::Placeholder(_)) {
            return Ok(Transformed::new(Expr::default(), true, TreeNodeRecursion::Jump));
        }
        if let Expr::InList(within) = &mut part {
            within.list.retain(|item| !is_constant(item) && !matches!(item, Expr::Placeholder(_)));
        }
        Ok(Transformed::yes(part))
    });
    blanked.map_or_else(|_| filter.clone(), |blanked| blanked.data)
}

/// For a query that is not a star: its words, with every run of literals as one mark.
fn token_text(sql: &Sql) -> String {
    let spell = |token: Token| match token {
        Token::Word(word) => fold_case(&word.value),
        Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) | Token::Comma | Token::Minus => {
            "?".to_owned()
        }
        other => other.to_string(),
    };
    sql.tokens_with_placeholders().unwrap_or_default().into_iter().map(|token| spell(token.token)).dedup().join(" ")
}
