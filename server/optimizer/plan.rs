//! A plan as the optimizer's passes see it, and as it is run.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::{DFSchemaRef, UnnestOptions};
use datafusion::logical_expr::{Expr, TableScan};
use storage::{PieceScan, Table};

use crate::column::{ColumnId, Columns};
use crate::expressions::slots_in;

#[derive(Debug, Clone)]
pub struct Plan {
    /// The last is the query itself. The others are its scalar subqueries, and the rows that it reads more than once.
    pub subplans: Vec<Subplan>,
    pub columns: Columns,
    /// The names of the result's columns.
    pub schema: DFSchemaRef,
    /// How many [`FilterId`]s it has.
    pub key_filters: usize,
    /// The calls that read the clock, in a plan that is to be kept.
    pub(crate) clock_reads: Vec<Expr>,
}

#[derive(Debug, Clone, Default)]
pub struct Subplan {
    pub root: Node,
    pub outputs: Vec<ColumnId>,
}

#[derive(Debug, Clone, Default)]
pub struct Node {
    pub operator: Operator,
    pub inputs: Vec<Node>,
    /// What it passes on, of its inputs' columns and its own. None comes twice.
    pub columns: Vec<ColumnId>,
    /// An estimate.
    pub rows: f64,
}

/// Names a set of values that one operator finds while it runs, and by which scans below it then drop rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FilterId(pub usize);

/// An expression here is over the columns of the node's inputs. A placeholder in it is the value of a subplan,
/// or a [parameter](crate::parameters).
#[derive(Debug, Clone, Default)]
pub enum Operator {
    /// No rows.
    #[default]
    Empty,
    Values {
        columns: Vec<ColumnId>,
        rows: Vec<Vec<Expr>>,
    },
    Scan(Scan),
    /// Rows that something other than a stored table provides, with the place of each column there.
    Source {
        scan: Box<TableScan>,
        columns: Vec<(ColumnId, usize)>,
    },
    /// The rows of a subplan, with the place of each column among its outputs.
    Shared {
        subplan: usize,
        columns: Vec<(ColumnId, usize)>,
    },
    /// Keeps the rows for which every term is true.
    Filter(Vec<Expr>),
    /// Adds columns.
    Project(Vec<(ColumnId, Expr)>),
    /// The first input streams past a table of the second.
    Join(Join),
    Aggregate(Aggregate),
    /// Adds columns.
    Window(Vec<(ColumnId, Expr)>),
    /// With `fetch`, it publishes the worst first key that can still be among those rows.
    Sort {
        keys: Vec<SortKey>,
        fetch: Option<usize>,
        publishes: Option<FilterId>,
    },
    Limit {
        skip: usize,
        fetch: Option<usize>,
    },
    /// Each column, with what it is in each input.
    Union(Vec<(ColumnId, Vec<ColumnId>)>),
    /// Each item's column, with its array's.
    Unnest {
        arrays: Vec<(ColumnId, ColumnId)>,
        options: UnnestOptions,
    },
    /// A union whose second input reads the rows of the last round, as the source of this name.
    Recursive {
        name: String,
        is_distinct: bool,
        columns: Vec<(ColumnId, Vec<ColumnId>)>,
    },
}

#[derive(Debug, Clone)]
pub struct Scan {
    pub table: Arc<Table>,
    /// If the table is a view's, the pieces of it that are read.
    pub view: Option<Arc<PieceScan>>,
    /// With the place of each in the table.
    pub columns: Vec<(ColumnId, usize)>,
    pub filters: Vec<Expr>,
    /// A row that fails one of these would be dropped further up, so the scan may drop it.
    pub key_filters: Vec<(FilterId, ColumnId)>,
}

#[derive(Debug, Clone)]
pub struct Join {
    pub kind: JoinKind,
    pub keys: Vec<JoinKey>,
    /// What else a pair of rows must meet.
    pub conditions: Vec<Expr>,
}

#[derive(Debug, Clone)]
pub struct JoinKey {
    pub left: Expr,
    pub right: Expr,
    pub nulls_match: bool,
    /// The values that the right side has.
    pub publishes: Option<FilterId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    LeftSemi,
    LeftAnti,
    RightSemi,
    RightAnti,
}

#[derive(Debug, Clone)]
pub struct Aggregate {
    /// Each key's column, with the input's column that it groups by.
    pub keys: Vec<(ColumnId, ColumnId)>,
    pub sets: Option<GroupingSets>,
    /// Arguments and filters are columns or literals.
    pub calls: Vec<(ColumnId, Expr)>,
}

#[derive(Debug, Clone)]
pub struct GroupingSets {
    /// Each lists places among the keys.
    pub sets: Vec<Vec<usize>>,
    /// Tells the sets apart, as DataFusion numbers them.
    pub id: ColumnId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SortKey {
    pub column: ColumnId,
    pub options: SortOptions,
}

impl Scan {
    /// Before its filters.
    pub fn rows(&self) -> u64 {
        self.view.as_ref().map_or(self.table.rows, |view| view.rows() as u64)
    }

    /// The column's place in the table.
    pub fn place(&self, column: ColumnId) -> Option<usize> {
        self.columns.iter().find(|(own, _)| *own == column).map(|(_, place)| *place)
    }
}

impl JoinKind {
    /// The same join with its inputs exchanged.
    pub fn swapped(self) -> Self {
        use JoinKind::*;
        match self {
            Inner | Full => self,
            Left => Right,
            Right => Left,
            LeftSemi => RightSemi,
            LeftAnti => RightAnti,
            RightSemi => LeftSemi,
            RightAnti => LeftAnti,
        }
    }

    /// Whether a left row without a match gives a row.
    pub fn keeps_lone_left(self) -> bool {
        matches!(self, Self::Left | Self::Full | Self::LeftAnti)
    }

    pub fn keeps_lone_right(self) -> bool {
        self.swapped().keeps_lone_left()
    }

    pub fn passes_left(self) -> bool {
        !matches!(self, Self::RightSemi | Self::RightAnti)
    }

    pub fn passes_right(self) -> bool {
        self.swapped().passes_left()
    }
}

impl Join {
    pub(crate) fn swapped(self) -> Self {
        let keys = self.keys.into_iter().map(|key| JoinKey { left: key.right, right: key.left, ..key }).collect();
        Self { kind: self.kind.swapped(), keys, conditions: self.conditions }
    }
}

impl Operator {
    /// The columns that it makes.
    pub fn defines(&self) -> Vec<ColumnId> {
        fn firsts<T>(pairs: &[(ColumnId, T)]) -> Vec<ColumnId> {
            pairs.iter().map(|(column, _)| *column).collect()
        }
        match self {
            Self::Values { columns, .. } => columns.clone(),
            Self::Scan(Scan { columns, .. }) | Self::Source { columns, .. } | Self::Shared { columns, .. } => {
                firsts(columns)
            }
            Self::Project(exprs) | Self::Window(exprs) => firsts(exprs),
            Self::Aggregate(Aggregate { keys, sets, calls }) => {
                [firsts(keys), sets.iter().map(|sets| sets.id).collect(), firsts(calls)].concat()
            }
            Self::Union(columns) | Self::Recursive { columns, .. } => firsts(columns),
            Self::Unnest { arrays, .. } => firsts(arrays),
            Self::Empty | Self::Filter(_) | Self::Join(_) | Self::Sort { .. } | Self::Limit { .. } => Vec::new(),
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Values { rows, .. } => rows.iter().flatten().collect(),
            Self::Scan(Scan { filters: terms, .. }) | Self::Filter(terms) => terms.iter().collect(),
            Self::Project(exprs) | Self::Window(exprs) | Self::Aggregate(Aggregate { calls: exprs, .. }) => {
                exprs.iter().map(|(_, expr)| expr).collect()
            }
            Self::Join(join) => {
                join.keys.iter().flat_map(|key| [&key.left, &key.right]).chain(&join.conditions).collect()
            }
            _ => Vec::new(),
        }
    }

    pub(crate) fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Values { rows, .. } => rows.iter_mut().flatten().collect(),
            Self::Scan(Scan { filters: terms, .. }) | Self::Filter(terms) => terms.iter_mut().collect(),
            Self::Project(exprs) | Self::Window(exprs) | Self::Aggregate(Aggregate { calls: exprs, .. }) => {
                exprs.iter_mut().map(|(_, expr)| expr).collect()
            }
            Self::Join(Join { keys, conditions, .. }) => {
                keys.iter_mut().flat_map(|key| [&mut key.left, &mut key.right]).chain(conditions).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The columns of its inputs that it reads outside of expressions.
    pub(crate) fn bare_reads(&self) -> Vec<ColumnId> {
        match self {
            Self::Aggregate(Aggregate { keys: pairs, .. }) | Self::Unnest { arrays: pairs, .. } => {
                pairs.iter().map(|(_, read)| *read).collect()
            }
            Self::Sort { keys, .. } => keys.iter().map(|key| key.column).collect(),
            Self::Union(columns) | Self::Recursive { columns, .. } => {
                columns.iter().flat_map(|(_, read)| read).copied().collect()
            }
            _ => Vec::new(),
        }
    }

    /// The scalar subqueries whose values it needs.
    pub fn subqueries(&self) -> Vec<usize> {
        self.exprs().into_iter().flat_map(slots_in).collect()
    }
}

impl Node {
    /// It passes on every column that it can.
    pub fn new(operator: Operator, inputs: Vec<Self>) -> Self {
        let passes = |place: &usize| match &operator {
            Operator::Aggregate(_) | Operator::Union(_) | Operator::Recursive { .. } => false,
            Operator::Join(join) => [join.kind.passes_left(), join.kind.passes_right()][*place],
            _ => true,
        };
        let passed = (0..inputs.len()).filter(passes).flat_map(|place| inputs[place].columns.iter().copied());
        let columns = passed.chain(operator.defines()).collect();
        Self { operator, rows: inputs.first().map_or(0.0, |input| input.rows), inputs, columns }
    }

    pub(crate) fn empty(columns: Vec<ColumnId>) -> Self {
        Self { columns, ..Self::default() }
    }

    pub(crate) fn filtered(self, terms: Vec<Expr>) -> Self {
        if terms.is_empty() { self } else { Self::new(Operator::Filter(terms), vec![self]) }
    }

    pub(crate) fn extended(self, exprs: Vec<(ColumnId, Expr)>) -> Self {
        if exprs.is_empty() { self } else { Self::new(Operator::Project(exprs), vec![self]) }
    }

    pub(crate) fn has_all(&self, columns: &[ColumnId]) -> bool {
        columns.iter().all(|column| self.columns.contains(column))
    }

    /// Itself and all nodes below it, each before its inputs.
    pub fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|node| pending.extend(node.inputs.iter().rev())))
    }
}

impl Plan {
    pub fn query(&self) -> &Subplan {
        &self.subplans[self.subplans.len() - 1]
    }

    /// The subplans that the query needs, itself too. Each comes before those that it reads.
    pub fn needed_subplans(&self) -> Vec<usize> {
        let mut order = Vec::new();
        self.list_after_inputs(self.subplans.len() - 1, &mut vec![false; self.subplans.len()], &mut order);
        order.reverse();
        order
    }

    /// Those of all the subplans that the query needs.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.needed_subplans().into_iter().flat_map(|subplan| self.subplans[subplan].root.walk())
    }

    /// The subplans whose rows are kept, to be read more than once.
    pub fn shared_subplans(&self) -> Vec<usize> {
        self.nodes()
            .filter_map(|node| if let Operator::Shared { subplan, .. } = node.operator { Some(subplan) } else { None })
            .collect()
    }

    #[recursive::recursive]
    fn list_after_inputs(&self, subplan: usize, is_seen: &mut [bool], order: &mut Vec<usize>) {
        if std::mem::replace(&mut is_seen[subplan], true) {
            return;
        }
        for node in self.subplans[subplan].root.walk().filter(|_| self.subplans.len() > 1) {
            let shared = if let Operator::Shared { subplan, .. } = node.operator { Some(subplan) } else { None };
            for read in node.operator.subqueries().into_iter().chain(shared) {
                self.list_after_inputs(read, is_seen, order);
            }
        }
        order.push(subplan);
    }
}
