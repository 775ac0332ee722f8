//! `tessera mine`

use base::error::Result;
use clap::{Args, Subcommand};
use http::mining::{BasketsRequest, ModelsReply, RulesRequest, TreeRequest};
use itertools::Itertools;
use models::{
    BasketFindings, Findings, Model, RegressionFindings, RegressionNode, RuleFindings, TreeFindings, TreeNode,
};
use serde_json::Value;
use ureq::http::Method;

use crate::client::Client;
use crate::display::{self, count, excerpt};

const RULES_SHOWN: usize = 50;

#[derive(Args)]
pub(crate) struct Mine {
    #[command(subcommand)]
    action: Action,
    /// Print the whole model as JSON.
    #[arg(long, global = true)]
    json: bool,
    /// Print only the SQL expression that predicts.
    #[arg(long, global = true, conflicts_with = "json")]
    sql: bool,
    #[command(flatten)]
    client: Client,
}

#[derive(Subcommand)]
enum Action {
    /// Grow a decision tree, or a regression tree.
    #[command(alias = "trees")]
    Tree(TreeRequest),
    /// Learn if-then rules.
    Rules(RulesRequest),
    /// Find what sells together.
    Baskets(BasketsRequest),
    /// List the saved models.
    List,
    /// Print a saved model.
    Show { model: i64 },
    /// Delete a saved model.
    Delete { model: i64 },
}

impl Mine {
    pub fn run(self) -> Result<()> {
        let Self { action, json, sql, client } = self;
        let model: Model = match action {
            Action::Tree(request) => client.run_job("/mining/trees", &request)?,
            Action::Rules(request) => client.run_job("/mining/rules", &request)?,
            Action::Baskets(request) => client.run_job("/mining/baskets", &request)?,
            Action::Show { model } => client.get(&format!("/mining/models/{model}"))?,
            Action::List => return list(&client),
            Action::Delete { model } => {
                client.send(Method::DELETE, &format!("/mining/models/{model}"), "application/json", ())?;
                return display::print(format!("deleted model {model}"));
            }
        };
        match (&model.findings, model.findings.classifier()) {
            _ if json => display::print(serde_json::to_string_pretty(&model)?)?,
            (_, Some(classifier)) if sql => display::print(&classifier.predict_sql)?,
            (Findings::Tree(found), _) => show_tree(found)?,
            (Findings::Regression(found), _) if sql => display::print(&found.predict_sql)?,
            (Findings::Regression(found), _) => show_regression(found)?,
            (Findings::Rules(found), _) => show_rules(found)?,
            (Findings::Baskets(found), _) => show_baskets(found)?,
        }
        if let Some(classifier) = model.findings.classifier() {
            classifier.warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
            classifier.view.iter().for_each(|view| display::note(format!("the counts came from view {view}")));
            let held_out = count(classifier.held_out_rows);
            display::note(format!("accuracy: {} on {held_out} held-out rows", percent(classifier.accuracy)));
            if classifier.baseline.is_some() {
                display::note(format!("baseline: {} by always answering the commonest", percent(classifier.baseline)));
            }
        }
        display::note(format!("saved as model {}", model.model));
        Ok(())
    }
}

fn percent(share: Option<f64>) -> String {
    share.map_or_else(String::new, |share| format!("{:.1} %", share * 100.0))
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn list(client: &Client) -> Result<()> {
    let rows = client.get::<ModelsReply>("/mining/models")?.models.into_iter().map(|own| {
        vec![
            own.model.to_string(),
            own.kind,
            own.subject,
            percent(own.accuracy),
            percent(own.baseline),
            own.created,
            excerpt(&own.source),
        ]
    });
    display::table(&["model", "kind", "of", "accuracy", "baseline", "created", "source"], rows)
}

fn show_tree(found: &TreeFindings) -> Result<()> {
    fn show(node: &TreeNode, indent: &str, lead: &str) -> Result<()> {
        let line = |words: String| display::print(display::printable(&format!("{indent}{lead}{words}")));
        let Some(split) = &node.split else {
            let right = node.counts.iter().max().map(|right| *right as f64 / node.rows as f64);
            return line(format!("{} ({} of {} rows)", text(&node.class), percent(right), count(node.rows)));
        };
        line(format!("{}?", split.condition))?;
        show(&split.yes, &format!("{indent}  "), "yes: ")?;
        show(&split.no, &format!("{indent}  "), "no: ")
    }
    show(&found.tree, "", "")
}

fn show_regression(found: &RegressionFindings) -> Result<()> {
    fn show(node: &RegressionNode, indent: &str, lead: &str) -> Result<()> {
        let line = |words: String| display::print(display::printable(&format!("{indent}{lead}{words}")));
        let Some(split) = &node.split else {
            return line(format!("{} (the mean of {} rows)", rounded(node.mean), count(node.rows)));
        };
        line(format!("{}?", split.condition))?;
        show(&split.yes, &format!("{indent}  "), "yes: ")?;
        show(&split.no, &format!("{indent}  "), "no: ")
    }
    show(&found.tree, "", "")?;
    found.warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
    if let Some((error, baseline)) = found.error.zip(found.baseline_error) {
        display::note(format!(
            "root-mean-square error: {} on {} held-out rows",
            rounded(error),
            count(found.held_out_rows)
        ));
        display::note(format!(
            "baseline: {} by always answering the mean, {}",
            rounded(baseline),
            rounded(found.tree.mean)
        ));
    }
    Ok(())
}

/// To four digits.
fn rounded(number: f64) -> f64 {
    format!("{number:.3e}").parse().unwrap_or(number)
}

fn rule_row(given: String, then: String, rows: u64, confidence: f64, lift: f64) -> Vec<String> {
    vec![given, then, count(rows), percent(Some(confidence)), format!("{lift:.2}")]
}

fn show_rules(found: &RuleFindings) -> Result<()> {
    let rows = found.rules.iter().map(|rule| {
        let given = if rule.conditions.is_empty() { "otherwise".to_owned() } else { rule.conditions.join(" AND ") };
        rule_row(given, text(&rule.then), rule.rows, rule.confidence, rule.lift)
    });
    display::table(&["if", "then", "rows", "confidence", "lift"], rows)
}

fn show_baskets(found: &BasketFindings) -> Result<()> {
    let items = |items: &[Value]| items.iter().map(text).join(", ");
    let rules = found.rules.iter().take(RULES_SHOWN);
    let rows = rules
        .map(|rule| rule_row(items(&rule.given), items(&rule.then), rule.count.into(), rule.confidence, rule.lift));
    display::table(&["if", "then", "baskets", "confidence", "lift"], rows)?;
    let [itemsets, rules, baskets] =
        [found.itemsets.len(), found.rules.len(), found.baskets].map(|own| count(own as u64));
    display::note(format!("{itemsets} itemsets and {rules} rules in {baskets} baskets; --json prints them all"));
    Ok(())
}
