//! The select list: its expressions, its wildcards, and the names of its results.

use base::error::Result;
use datafusion::arrow::array::{Array, StringArray};
use datafusion::arrow::compute::ilike;
use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{
    self, ExcludeSelectItem, Ident, RenameSelectItem, SelectItem, SelectItemQualifiedWildcardKind,
    WildcardAdditionalOptions,
};
use itertools::Itertools;

use super::scope::{Found, Item, Scope, Slot, field_of, table_name};
use super::{Binder, invalid, refuse_if, unnest, unsupported};

pub(super) fn all_columns(columns: &[Slot]) -> Vec<Item> {
    columns.iter().filter(|slot| !slot.is_merged).map(Item::of).collect()
}

impl Binder<'_> {
    pub(super) fn items(&mut self, list: &[SelectItem], scope: &Scope) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        let mut unnamed = Vec::new();
        for item in list {
            match item {
                SelectItem::UnnamedExpr(node) | SelectItem::ExprWithAlias { expr: node, .. }
                    if unnest::operand(node).is_some() =>
                {
                    let alias = if let SelectItem::ExprWithAlias { alias, .. } = item { Some(alias) } else { None };
                    items.extend(self.unnested_items(node, alias, scope)?);
                }
                SelectItem::UnnamedExpr(node) => {
                    let value = self.expr(node, scope)?;
                    let slot = listed_column(node, scope)?;
                    unnamed.extend(slot.is_none().then_some((items.len(), node)));
                    let name = slot.map_or_else(|| self.label(node, scope), |slot| slot.name.clone());
                    items.push(Item { value, name, table: slot.and_then(|slot| slot.table.clone()) });
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    let table = listed_column(expr, scope)?
                        .filter(|slot| slot.name == alias.value)
                        .and_then(|slot| slot.table.clone());
                    items.push(Item { value: self.expr(expr, scope)?, name: alias.value.clone(), table });
                }
                SelectItem::Wildcard(_) if scope.columns.is_empty() => return Err(invalid("SELECT * needs a FROM")),
                SelectItem::Wildcard(options) => {
                    items.extend(self.wildcard(all_columns(scope.columns), options, scope)?)
                }
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    let table = table_name(name)?;
                    let columns = scope.columns.iter().filter(|slot| slot.is_of(&table)).map(Item::of).collect_vec();
                    if columns.is_empty() {
                        return Err(self.catalog.unknown("table", table.table()));
                    }
                    items.extend(self.wildcard(columns, options, scope)?);
                }
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::Expr(_), _)
                | SelectItem::ExprWithAliases { .. } => {
                    return Err(unsupported(item));
                }
            }
        }
        // Labels leave out casts and parentheses. Where that makes two alike, the SQL itself is the name.
        let full_name =
            |item: &Item| item.table.as_ref().map_or(item.name.clone(), |table| format!("{table}.{}", item.name));
        if !unnamed.is_empty() && !self.is_postgres() && !items.iter().map(full_name).all_unique() {
            unnamed.into_iter().for_each(|(place, node)| items[place].name = node.to_string());
        }
        Ok(items)
    }

    /// `unnest` of a struct lists its fields.
    fn unnested_items(&mut self, node: &ast::Expr, alias: Option<&Ident>, scope: &Scope) -> Result<Vec<Item>> {
        let value = self.expr(node, scope)?;
        let operand = unnest::operand(node).unwrap_or(node);
        let DataType::Struct(fields) = self.expr(operand, scope)?.data_type else {
            let name = alias.map_or_else(|| self.label(node, scope), |alias| alias.value.clone());
            return Ok(vec![Item { value, name, table: None }]);
        };
        let stem = listed_column(operand, scope)?.map_or_else(|| self.label(operand, scope), Slot::full_name);
        let item = |name: &String| {
            Ok(Item { value: field_of(value.clone(), name)?, name: format!("{stem}.{name}"), table: None })
        };
        fields.iter().map(|field| item(field.name())).collect()
    }

    fn wildcard(
        &mut self,
        mut items: Vec<Item>,
        options: &WildcardAdditionalOptions,
        scope: &Scope,
    ) -> Result<Vec<Item>> {
        let WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        refuse_if(opt_alias.is_some(), "an alias for *")?;
        let known = items.iter().map(|item| item.name.clone()).collect_vec();
        let check = |binder: &Self, name: &Ident| match known.iter().any(|known| known.trim() == name.value.trim()) {
            true => Ok(()),
            false => Err(binder
                .catalog
                .unknown("column", &name.value)
                .suggest(&name.value, known.iter().map(String::as_str))),
        };
        if let Some(pattern) = opt_ilike {
            let matched = ilike(&StringArray::from(known.clone()), &StringArray::new_scalar(&pattern.pattern))?;
            items = items
                .into_iter()
                .enumerate()
                .filter(|(place, _)| matched.is_valid(*place) && matched.value(*place))
                .map(|(_, item)| item)
                .collect();
        }
        let excluded = match opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
            Some(ExcludeSelectItem::Multiple(names)) => names,
            None => &[],
        };
        let excluded = excluded.iter().map(|name| name.0.iter().filter_map(|part| part.as_ident()).collect_vec());
        let excepted =
            opt_except.iter().flat_map(|except| [&except.first_element].into_iter().chain(&except.additional_elements));
        for parts in excluded.chain(excepted.map(|name| vec![name])) {
            let Some((name, table)) = parts.split_last() else { continue };
            check(self, name)?;
            let is_of_table = |item: &Item| {
                table.last().is_none_or(|table| item.table.as_ref().is_some_and(|own| own.table() == table.value))
            };
            items.retain(|item| item.name.trim() != name.value.trim() || !is_of_table(item));
        }
        for replacement in opt_replace.iter().flat_map(|replace| &replace.items) {
            check(self, &replacement.column_name)?;
            let value = self.expr(&replacement.expr, scope)?;
            items
                .iter_mut()
                .filter(|item| item.name.trim() == replacement.column_name.value.trim())
                .for_each(|item| (item.value, item.table) = (value.clone(), None));
        }
        let renames = match opt_rename {
            Some(RenameSelectItem::Single(rename)) => std::slice::from_ref(rename),
            Some(RenameSelectItem::Multiple(renames)) => renames,
            None => &[],
        };
        renames.iter().try_for_each(|rename| check(self, &rename.ident))?;
        for item in &mut items {
            if let Some(rename) = renames.iter().find(|rename| rename.ident.value.trim() == item.name.trim()) {
                (item.name, item.table) = (rename.alias.value.clone(), None);
            }
        }
        Ok(items)
    }
}

/// The column that the expression is, if it is no more than that.
fn listed_column<'a>(node: &ast::Expr, scope: &Scope<'a>) -> Result<Option<&'a Slot>> {
    let parts = match node {
        ast::Expr::Identifier(name) => std::slice::from_ref(name),
        ast::Expr::CompoundIdentifier(parts) => parts,
        ast::Expr::Nested(inner) | ast::Expr::Collate { expr: inner, .. } => return listed_column(inner, scope),
        _ => return Ok(None),
    };
    Ok(match scope.find(parts)? {
        Some((Found::Column { slot, .. }, [])) => Some(slot),
        _ => None,
    })
}
